//! The order of the states, and of the blocks of a symmetric matrix among them.

use std::ops::Range;

use spectral_core::MarkovProcess;

use super::arithmetic::Arithmetic;
use super::vectors::Link;

/// The states of one process.
#[derive(Clone, Copy)]
pub(super) struct Chain {
    pub process: MarkovProcess,
    /// Its place among the form's processes, and that of its first state here.
    pub column: usize,
    pub first: usize,
}

/// Chains go by rising order, so that the sizes of their blocks are known at compile time. A matrix holds each chain's
/// blocks with the earlier chains, and then its own.
pub(super) struct Layout {
    pub chains: Vec<Chain>,
    /// The chains of the orders 1, 2 and 3.
    pub orders: [Range<usize>; 3],
    pub states: usize,
    /// The two states of each entry of a matrix.
    pub entries: Vec<(usize, usize)>,
}

impl Layout {
    pub fn new(processes: &[MarkovProcess]) -> Self {
        let (mut chains, mut entries) = (Vec::<Chain>::new(), Vec::new());
        let mut states = 0;
        let orders = [1, 2, 3].map(|order| {
            let start = chains.len();
            for (column, &process) in processes
                .iter()
                .enumerate()
                .filter(|own| own.1.order() == order)
            {
                chains.push(Chain {
                    process,
                    column,
                    first: states,
                });
                for other in &chains {
                    for i in states..states + order {
                        entries.extend((0..other.process.order()).map(|j| (i, other.first + j)));
                    }
                }
                states += order;
            }
            start..chains.len()
        });
        Self {
            chains,
            orders,
            states,
            entries,
        }
    }

    /// About how many numbers a row updates: a matrix, and a few vectors of states.
    pub fn updates(&self) -> usize {
        self.entries.len() + 4 * self.states
    }
}

/// Runs a body for the index of each chain, with its order as a constant.
macro_rules! each_chain {
    ($layout:expr, |$chain:ident, $order:ident| $body:block) => {
        for $chain in $layout.orders[0].clone() {
            const $order: usize = 1;
            $body
        }
        for $chain in $layout.orders[1].clone() {
            const $order: usize = 2;
            $body
        }
        for $chain in $layout.orders[2].clone() {
            const $order: usize = 3;
            $body
        }
    };
}
pub(super) use each_chain;

/// A chain's part of up to three vectors of states.
pub(super) type Given<V> = [[V; 3]; 3];
/// What a chain gathers from its blocks.
pub(super) type Sums<V> = [V; SUMS];
/// The vectors in one [`Given`], and in one [`Sums`].
pub(super) const GIVEN: usize = size_of::<Given<u8>>();
pub(super) const SUMS: usize = 5;

/// One of the two chains of a block.
pub(super) struct Side<'a, V> {
    pub link: Link<V>,
    pub given: &'a Given<V>,
    pub sums: &'a mut Sums<V>,
}

/// One row's work on a matrix, block by block.
pub(super) trait Blockwise {
    /// How many of the sums it gathers, for a chain of this order.
    fn gathered(order: usize) -> usize;

    fn block<S: Arithmetic, const P: usize, const Q: usize>(
        simd: S,
        sides: [Side<S::Vector>; 2],
        read: &[[S::Vector; Q]; P],
        written: &mut [[S::Vector; Q]; P],
    );
}

/// Two matrices, and what each chain brings to their blocks.
pub(super) struct Sweep<'a, S: Arithmetic> {
    pub simd: S,
    pub links: &'a [[S::Vector; 3]],
    pub given: &'a [Given<S::Vector>],
    pub sums: &'a mut [Sums<S::Vector>],
    pub read: &'a [S::Vector],
    pub written: &'a mut [S::Vector],
}

impl<'a, S: Arithmetic> Sweep<'a, S> {
    /// The next so many blocks of both.
    #[inline(always)]
    #[allow(clippy::type_complexity, reason = "the two are the same array")]
    fn next<const P: usize, const Q: usize>(
        &mut self,
        count: usize,
    ) -> (&'a [[[S::Vector; Q]; P]], &'a mut [[[S::Vector; Q]; P]]) {
        let (read, written);
        (read, self.read) = self.read.split_at(count * P * Q);
        (written, self.written) = std::mem::take(&mut self.written).split_at_mut(count * P * Q);
        (
            read.as_chunks().0.as_chunks().0,
            written.as_chunks_mut().0.as_chunks_mut().0,
        )
    }

    /// The blocks between one chain and some earlier ones.
    #[inline(always)]
    fn beside<T: Blockwise, const P: usize, const Q: usize>(
        &mut self,
        own: &mut Side<S::Vector>,
        others: Range<usize>,
    ) {
        if others.is_empty() {
            return;
        }
        let (read, written) = self.next::<P, Q>(others.len());
        let (links, given, sums) = (
            &self.links[others.clone()],
            &self.given[others.clone()],
            &mut self.sums[others],
        );
        for index in 0..links.len() {
            let sides = [
                Side {
                    link: own.link,
                    given: own.given,
                    sums: own.sums,
                },
                Side {
                    link: Link::new(&links[index]),
                    given: &given[index],
                    sums: &mut sums[index],
                },
            ];
            T::block::<S, P, Q>(self.simd, sides, &read[index], &mut written[index]);
        }
    }

    #[inline(always)]
    fn of_chain<T: Blockwise, const P: usize>(&mut self, layout: &Layout, chain: usize) {
        let (link, given) = (Link::new(&self.links[chain]), self.given[chain]);
        let mut sums = [self.simd.splat(0.0); SUMS];
        let mut own = Side {
            link,
            given: &given,
            sums: &mut sums,
        };
        let end = |order: usize| {
            if order < P {
                layout.orders[order - 1].end
            } else {
                chain
            }
        };
        self.beside::<T, P, 1>(&mut own, 0..end(1));
        if P > 1 {
            self.beside::<T, P, 2>(&mut own, end(1)..end(2));
        }
        if P > 2 {
            self.beside::<T, P, 3>(&mut own, end(2)..end(3));
        }
        // Its own block is whole, so it counts for one side only.
        let (read, written) = self.next::<P, P>(1);
        let twin = Side {
            link,
            given: &given,
            sums: &mut [self.simd.splat(0.0); SUMS],
        };
        T::block::<S, P, P>(self.simd, [own, twin], &read[0], &mut written[0]);
        for i in 0..P {
            for j in 0..i {
                written[0][j][i] = written[0][i][j];
            }
        }
        self.sums[chain][..T::gathered(P)].copy_from_slice(&sums[..T::gathered(P)]);
    }

    #[inline(always)]
    pub fn run<T: Blockwise>(mut self, layout: &Layout) {
        each_chain!(layout, |chain, P| {
            self.of_chain::<T, P>(layout, chain);
        });
    }
}
