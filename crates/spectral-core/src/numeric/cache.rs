//! Values that are worked out on first use.
//!
//! No lock is held during that work. A thread that waits for rayon runs other jobs meanwhile, and one of them may ask
//! for the same value, which under `OnceLock::get_or_init` would deadlock. Here two threads may both do the work instead.

use std::sync::{Arc, Mutex, OnceLock, PoisonError};

/// A value that never changes once it is known.
#[derive(Clone, Debug)]
pub struct Lazy<T>(OnceLock<T>);

impl<T> Default for Lazy<T> {
    fn default() -> Self {
        Self(OnceLock::new())
    }
}

impl<T> Lazy<T> {
    /// The value, if it is known.
    pub fn get(&self) -> Option<&T> {
        self.0.get()
    }

    /// The value, which is computed if it is not known.
    pub fn get_or(&self, compute: impl FnOnce() -> T) -> &T {
        if let Some(value) = self.0.get() {
            return value;
        }
        let value = compute();
        self.0.get_or_init(|| value)
    }
}

/// The value that was last worked out, for as long as it suits the caller.
#[derive(Debug)]
pub struct Latest<T: ?Sized>(Mutex<Option<Arc<T>>>);

impl<T: ?Sized> Default for Latest<T> {
    fn default() -> Self {
        Self(Mutex::new(None))
    }
}

impl<T: ?Sized> Clone for Latest<T> {
    fn clone(&self) -> Self {
        Self(Mutex::new(self.get()))
    }
}

impl<T: ?Sized> Latest<T> {
    fn get(&self) -> Option<Arc<T>> {
        self.0
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .clone()
    }

    /// The last value if it `suits`, and otherwise a new one, which is kept.
    ///
    /// # Errors
    /// If `compute` fails.
    pub fn get_or<E>(
        &self,
        suits: impl FnOnce(&T) -> bool,
        compute: impl FnOnce() -> Result<Arc<T>, E>,
    ) -> Result<Arc<T>, E> {
        if let Some(value) = self.get().filter(|value| suits(value)) {
            return Ok(value);
        }
        let value = compute()?;
        *self.0.lock().unwrap_or_else(PoisonError::into_inner) = Some(value.clone());
        Ok(value)
    }
}
