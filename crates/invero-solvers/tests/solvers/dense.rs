use invero_solvers::{Block, dense, random};
use proptest::prelude::*;

use crate::{relative, seeded};

proptest! {
    #![proptest_config(seeded(6))]

    /// The sizes lie on both sides of those from which threads share the work.
    #[test]
    fn shared_products_are_the_plain_ones(rows in 1..400_usize, inner in 200..400_usize, columns in 90..400_usize) {
        let [a, b] = [random::normal(rows, 0..inner, 1), random::normal(inner, 0..columns, 2)];
        let expected = &a * &b;
        prop_assert!(relative(&dense::product(&a, &b), &expected) < 1e-13);
        prop_assert!(relative(&dense::inner_products(&a.transpose(), &b), &expected) < 1e-13);
        prop_assert!(relative(&dense::outer_products(&a, &b.transpose()), &expected) < 1e-13);
    }

    #[test]
    fn transposes_are_stacked_in_order(height in 1..70_usize, first in 0..9_usize, second in 1..9_usize) {
        let whole = random::normal(height, 0..first + second, 3);
        let parts: [Block; 2] = [whole.columns(0, first).into(), whole.columns(first, second).into()];
        prop_assert_eq!(dense::stacked_transposes(&parts), whole.transpose());
    }
}
