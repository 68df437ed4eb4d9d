use invero_solvers::{Block, Operator, Orthonormal, dense, random};
use proptest::prelude::*;

use crate::{grid, relative, seeded};

proptest! {
    #![proptest_config(seeded(16))]

    #[test]
    fn a_basis_stays_orthonormal_and_reproduces_what_it_was_given(seed in 0_u64..1000, width in 1_usize..6) {
        let inner_product = grid([5, 4, 2], 1e-2, 0.0, seed);
        let first = random::normal(40, 0..width, seed);
        // The second block nearly repeats the first, and then repeats itself.
        let near = &first + random::normal(40, width..2 * width, seed) * 1e-9;
        let second = dense::side_by_side(&near, &near);

        let mut basis = Orthonormal::new(40);
        for block in [first, second] {
            let coordinates = basis.extend(block.clone(), &inner_product).unwrap();
            prop_assert!(relative(&(basis.vectors() * coordinates), &block) < 1e-13);
        }
        prop_assert_eq!(basis.rank(), 2 * width);
        prop_assert!(relative(basis.duals(), &inner_product.apply(basis.vectors()).unwrap()) < 1e-13);
        let identity = Block::identity(basis.rank(), basis.rank());
        prop_assert!(relative(&basis.duals().tr_mul(basis.vectors()), &identity) < 1e-13);
        prop_assert!(basis.extend(Block::zeros(39, 1), &inner_product).is_err());
    }
}
