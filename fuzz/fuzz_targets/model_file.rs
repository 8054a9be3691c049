//! Any bytes give an error, or a model that reports and that can be saved and opened again.
#![no_main]

use spectral_auto::Model;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if let Ok(model) = Model::read(bytes) {
        let mut saved = Vec::new();
        model.write(&mut saved).unwrap();
        assert_eq!(
            Model::read(&saved[..]).unwrap().report().rows,
            model.report().rows
        );
    }
});
