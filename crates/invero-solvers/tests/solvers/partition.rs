//! Partitions of grids, whose best cuts are known, and of any graph.

use invero_solvers::{Pattern, SparseMatrix, partition};
use proptest::prelude::*;

fn graph(size: usize, edges: impl Iterator<Item = (usize, usize)>) -> Pattern {
    let entries = edges.flat_map(|(a, b)| [(a, b, 1.0), (b, a, 1.0)]);
    (**SparseMatrix::from_triplets(size, size, entries).unwrap().pattern()).clone()
}

fn sizes(labels: &[u32], parts: usize) -> Vec<usize> {
    (0..parts as u32).map(|part| labels.iter().filter(|&&label| label == part).count()).collect()
}

#[test]
fn a_scrambled_grid_is_cut_nearly_as_well_as_into_squares() {
    const SIDE: usize = 96;
    // The factor shares no divisor with the size, so the numbering is a permutation that tells nothing of the grid.
    let number = |x: usize, y: usize| (y * SIDE + x) * 4099 % (SIDE * SIDE);
    let pairs = (0..SIDE).flat_map(|a| (1..SIDE).map(move |b| (a, b)));
    let edges = pairs.flat_map(|(a, b)| [(number(a, b - 1), number(a, b)), (number(b - 1, a), number(b, a))]);
    let grid = graph(SIDE * SIDE, edges.clone());
    for parts in [2, 3, 4, 7, 16, 36] {
        let labels = partition(&grid, parts).unwrap();
        let cut = edges.clone().filter(|&(a, b)| labels[a] != labels[b]).count() as f64;
        let of_squares = (2.0 * ((parts as f64).sqrt() - 1.0)).max(1.0) * SIDE as f64;
        let largest = sizes(&labels, parts).into_iter().max().unwrap() as f64;
        assert!(cut < 1.5 * of_squares, "{parts} parts cut {cut} edges, and squares {of_squares}");
        assert!(largest < 1.04 * (SIDE * SIDE / parts) as f64, "{parts} parts have up to {largest}");
    }
    assert!(partition(&grid, 0).is_err());
}

proptest! {
    #![proptest_config(crate::seeded(64))]

    #[test]
    fn any_graph_gets_even_parts(size in 1..200_usize, parts in 1..9_usize, edges in prop::collection::vec((0..200_usize, 0..200_usize), 0..300)) {
        let labels = partition(&graph(size, edges.into_iter().map(|(a, b)| (a % size, b % size))), parts).unwrap();
        let sizes = sizes(&labels, parts);
        prop_assert_eq!(sizes.iter().sum::<usize>(), size);
        prop_assert!(sizes.iter().all(|own| own.abs_diff(size / parts) <= 2), "{:?}", sizes);
    }
}
