//! Arrays with an entry for each state, filled by plain loops.
//!
//! The compiler need not inline `std::array::from_fn`, and what it leaves out is compiled without the processor's widest vectors.

/// The `N` numbers `S` that an expression of the index gives.
macro_rules! numbers {
    (|$i:ident| $entry:expr) => {{
        let mut all = [S::from(0.0); N];
        for $i in 0..N {
            all[$i] = $entry;
        }
        all
    }};
}
pub(super) use numbers;

/// The same for vectors.
macro_rules! vectors {
    (|$i:ident| $entry:expr) => {{
        let mut all = [Vec3::<S>::from([0.0; 3]); N];
        for $i in 0..N {
            all[$i] = $entry;
        }
        all
    }};
}
pub(super) use vectors;
