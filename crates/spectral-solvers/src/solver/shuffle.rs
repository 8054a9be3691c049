//! The random order of the rows under the iterative and the neighbours solvers.
//!
//! Their predictions depend on it, and a model file does not hold it. So it is part of the file's format: nothing here
//! may change, and nothing comes from a dependency, whose streams are free to.

/// "expand 32-byte k", with which every ChaCha state starts.
const CONSTANTS: [u32; 4] = [0x6170_7865, 0x3320_646e, 0x7962_2d32, 0x6b20_6574];
const KEY: [u32; 8] = [
    0xf973_f2ec,
    0x45cd_b581,
    0x7346_f087,
    0xad6c_ad06,
    0xe3a3_d0d0,
    0x67e7_1733,
    0x72ea_9bf2,
    0xfe7d_8ad7,
];
/// The words that each quarter round mixes: the four columns, and then the four diagonals.
const QUARTERS: [[usize; 4]; 8] = [
    [0, 4, 8, 12],
    [1, 5, 9, 13],
    [2, 6, 10, 14],
    [3, 7, 11, 15],
    [0, 5, 10, 15],
    [1, 6, 11, 12],
    [2, 7, 8, 13],
    [3, 4, 9, 14],
];
const DOUBLE_ROUNDS: usize = 4;

/// One block of ChaCha with eight rounds (Bernstein, 2008).
fn block(key: &[u32; 8], counter: u64) -> [u32; 16] {
    let mut start = [0; 16];
    start[..4].copy_from_slice(&CONSTANTS);
    start[4..12].copy_from_slice(key);
    start[12] = counter as u32;
    start[13] = (counter >> 32) as u32;
    let mut words = start;
    for [a, b, c, d] in [QUARTERS; DOUBLE_ROUNDS].into_iter().flatten() {
        for (sum, term, turned, bits) in [(a, b, d, 16), (c, d, b, 12), (a, b, d, 8), (c, d, b, 7)]
        {
            words[sum] = words[sum].wrapping_add(words[term]);
            words[turned] = (words[turned] ^ words[sum]).rotate_left(bits);
        }
    }
    std::array::from_fn(|i| words[i].wrapping_add(start[i]))
}

/// Always the same random words.
pub(super) struct FixedStream {
    words: [u32; 16],
    taken: u64,
}

impl FixedStream {
    pub fn new() -> Self {
        Self {
            words: [0; 16],
            taken: 0,
        }
    }

    fn word(&mut self) -> u64 {
        let place = (self.taken % 16) as usize;
        if place == 0 {
            self.words = block(&KEY, self.taken / 16);
        }
        self.taken += 1;
        self.words[place].into()
    }

    /// 1 or −1.
    pub fn sign(&mut self) -> f64 {
        if self.word() >> 31 == 1 { 1.0 } else { -1.0 }
    }

    /// ⌊bound · u⌋ for a uniform u. Its first 32 bits are one word, and the next are drawn only if they could matter.
    fn below(&mut self, bound: u64) -> u64 {
        let mut scaled = self.word() * bound;
        if scaled % (1 << 32) + bound > 1 << 32 {
            scaled += (self.word() * bound) >> 32;
        }
        scaled >> 32
    }

    /// The numbers below `count`, in an order of Fisher and Yates: each in turn swaps with one that is no later.
    pub fn shuffled(&mut self, count: usize) -> Vec<usize> {
        let mut order: Vec<usize> = (0..count).collect();
        let mut next = 1;
        while next < count {
            // One draw serves as many places as 32 bits hold, as the digits of a number in mixed radix.
            let mut bound = next as u64 + 1;
            let mut end = next + 1;
            while bound * (end as u64 + 1) <= u32::MAX.into() {
                end += 1;
                bound *= end as u64;
            }
            let mut digits = self.below(bound) as usize;
            for place in next..end.min(count) {
                order.swap(place, digits % (place + 1));
                digits /= place + 1;
            }
            next = end;
        }
        order
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The figures are those of rand 0.10.5 on ChaCha8 with the seed 0, by which format 2 was first written.
    #[test]
    fn the_orders_are_those_of_the_released_files() {
        let fingerprint = |count: usize| {
            let mut stream = FixedStream::new();
            let order = stream.shuffled(count).into_iter().map(|row| row as u64);
            let signs: Vec<u64> = (0..40).map(|_| u64::from(stream.sign() > 0.0)).collect();
            order.chain(signs).fold(0_u64, |sum, next| {
                sum.wrapping_mul(1_000_003).wrapping_add(next)
            })
        };
        assert_eq!(
            [1, 2, 13, 1000, 70_000, 3_000_000].map(fingerprint),
            [
                0xacb4_f8c8_890c_0855,
                0x45c5_43eb_8b5d_2ec2,
                0x3d87_a970_7f6e_94c3,
                0xe67f_b361_2cb1_057e,
                0xeaaf_715d_cbc9_3673,
                0x6089_4184_e3d6_55b1
            ]
        );
    }
}
