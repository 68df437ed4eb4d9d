use invero_solvers::ndarray::{Array2, s};
use invero_solvers::{ArrayOperator, Block, FromNdarray, Operator, ToNdarray, random};

#[test]
fn views_in_any_order_and_with_any_strides_are_the_same_matrix() {
    let by_rows = Array2::from_shape_fn((6, 4), |(i, j)| (10 * i + j) as f64);
    for view in [by_rows.view(), by_rows.t(), by_rows.slice(s![..;2, 1..]), by_rows.slice(s![..;-1, ..])] {
        let block = Block::from_fn(view.nrows(), view.ncols(), |i, j| view[(i, j)]);
        assert_eq!(view.to_dense(), block);
        assert_eq!(block.array_view(), view);
        assert_eq!(view.column(1).to_dense().into_array(), view.column(1));

        let x = random::normal(view.ncols(), 0..2, 1);
        let image = ArrayOperator(view).apply(&x).unwrap();
        assert!((&image - &block * x).amax() < 1e-12);
        assert!(
            (ArrayOperator(view).apply_transposed(&image).unwrap() - block.tr_mul(&image)).amax() < 1e-10
        );
        assert!(ArrayOperator(view).apply(&Block::zeros(7, 1)).is_err());
    }
}

#[test]
fn a_block_gives_its_own_memory() {
    let block = random::normal(5, 0..3, 1);
    let address = block.as_ptr();
    assert_eq!(block.array_view().as_ptr(), address);
    assert_eq!(block.into_array().as_ptr(), address);
}
