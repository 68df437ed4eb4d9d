use invero_solvers::krylov::{Stopping, cg};
use invero_solvers::precondition::Multigrid;
use invero_solvers::{
    Automatic, Block, Coarsening, Direct, Error, Inverse, Iterative, LinearSolver, Method, Operator,
    Preconditioner, Request, SparseMatrix, random,
};
use proptest::prelude::*;

use crate::{grid, relative, seeded};

/// The matrix with every `step`th row prescribed, and its columns left as they are.
fn prescribed(matrix: &SparseMatrix, step: usize, diagonal: f64) -> SparseMatrix {
    let fill = |i: usize, row: &mut Vec<_>| {
        if i.is_multiple_of(step) { row.push((i, diagonal)) } else { row.extend(matrix.row(i)) }
    };
    SparseMatrix::from_rows(matrix.rows(), matrix.rows(), fill).unwrap()
}

fn count(solver: &Iterative, matrix: &SparseMatrix) -> usize {
    let b = random::normal(matrix.rows(), 0..1, 1);
    solver.system(matrix).unwrap().iterate(b, Request::new(false, 1e-8)).unwrap().iterations
}

proptest! {
    #![proptest_config(seeded(40))]

    #[test]
    fn solves_and_transposed_solves_match_the_factor(
        (side, columns, seed) in (1..30_usize, 1..20_usize, 0..999_u64),
        (method, preconditioner) in (0..5_usize, 0..6_usize),
        unit in prop_oneof![Just(1.0), Just(-1e-60), Just(1e60)],
    ) {
        use {Method::*, Preconditioner::*};
        let method = [Cg, Minres, Method::Automatic, Gmres, Bicgstab][method];
        let preconditioner = [Preconditioner::Multigrid, Jacobi, GaussSeidel, Chebyshev, IncompleteCholesky, IncompleteLu][preconditioner];
        let drift = if matches!(method, Cg | Minres) || matches!(preconditioner, IncompleteCholesky | Chebyshev) { 0.0 } else { 0.2 };
        let matrix = prescribed(&grid([side, 12, 4], 0.01, drift, seed), 17, 3.0).scaled(unit);
        let system = Iterative::new().method(method).preconditioner(preconditioner).system(&matrix).unwrap();
        let factor = Direct::new().prepare(&matrix).unwrap();
        let b = random::normal(48 * side, 0..columns, seed);
        prop_assert!(relative(&system.apply(&b).unwrap(), &factor.apply(&b).unwrap()) < 1e-9);
        prop_assert!(relative(&system.apply_transposed(&b).unwrap(), &factor.apply_transposed(&b).unwrap()) < 1e-9);
    }
}

#[test]
fn results_do_not_depend_on_the_thread_count() {
    let matrix = grid([50, 50, 40], 1e-3, 0.0, 1);
    let b = random::normal(100_000, 0..2, 1);
    let solve = |threads| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        pool.install(|| Iterative::new().system(&matrix).unwrap().apply(&b).unwrap())
    };
    assert!(solve(1) == solve(3));
}

#[test]
fn the_structure_is_kept_while_it_suits_the_values() {
    let first = grid([90, 90, 1], 1e-4, 0.0, 1);
    let other = grid([90, 90, 1], 1e-4, 0.0, 2);
    let solver = Iterative::new();
    let near = first.clone().plus(0.02, &other).unwrap().scaled(7.0);
    let sizes = |solver: &Iterative, matrix| solver.system(matrix).unwrap().levels()[1].0;
    assert_eq!(sizes(&solver, &first), sizes(&solver, &near));
    assert_ne!(sizes(&Iterative::new(), &near), sizes(&solver, &near));
    assert!(count(&solver, &near) <= count(&Iterative::new(), &near) + 2);
    assert_eq!(sizes(&solver, &other), sizes(&Iterative::new(), &other));

    let cycle = Multigrid::new(&first, &Coarsening::default()).unwrap();
    let b = random::normal(8100, 0..1, 1);
    assert!(cg(&near, &cycle.with_values(&near).unwrap(), &b, Stopping::new(1e-8, 25)).is_ok());
    assert!(cycle.with_values(&grid([81, 100, 1], 1.0, 0.0, 1)).is_err());
}

#[test]
fn a_loose_request_or_a_guess_saves_iterations() {
    let matrix = grid([60, 60, 1], 1e-3, 0.0, 1);
    let b = random::normal(3600, 0..1, 1);
    let system = Iterative::new().system(&matrix).unwrap();
    let solve = |request| system.iterate(b.clone(), request).unwrap();
    let full = solve(Request::default());
    let rough = solve(Request::new(false, 1e-6));
    let resumed = solve(Request::default().from_guess(Some(&rough.x)));
    assert!(3 * rough.iterations.max(resumed.iterations) < 2 * full.iterations + 6);
    assert!(relative(&rough.x, &full.x) < 1e-6 && relative(&resumed.x, &full.x) < 1e-11);

    let matrix = grid([30, 30, 20], 1e-4, 0.0, 1);
    let b = random::normal(18_000, 0..1, 1);
    let factor = Direct::new().prepare(&matrix).unwrap();
    let error =
        relative(&factor.solve_as(b.clone(), Request::new(false, 1e-5)).unwrap(), &factor.solve(b).unwrap());
    assert!((1e-10..1e-5).contains(&error), "{error}");
}

#[test]
fn conditioning_beyond_single_precision_and_a_scaled_null_vector_do_no_harm() {
    let n = 200_000;
    let chain = |scale: &dyn Fn(usize) -> f64| {
        let entries =
            (1..n).flat_map(|i| [(i, i - 1, -1.0), (i - 1, i, -1.0)]).chain((0..n).map(|i| (i, i, 2.0)));
        SparseMatrix::from_triplets(n, n, entries.map(|(i, j, a)| (i, j, scale(i) * a * scale(j)))).unwrap()
    };
    let plain = count(&Iterative::new(), &chain(&|_| 1.0));
    let scales = random::normal(n, 0..1, 1).map(|x| x.exp().copysign(x));
    let hinted = Iterative::new().coarsening(Coarsening::default().near_null_space(scales.map(f64::recip)));
    assert!(plain < 16 && count(&hinted, &chain(&|i| scales[i])) <= plain + 2, "{plain}");
}

#[test]
fn a_factor_that_would_not_fit_is_refused_and_the_automatic_solver_iterates() {
    let small = || Direct::new().memory_limit(1 << 20);
    let matrix = grid([20, 20, 20], 0.01, 0.0, 1);
    let b = random::normal(8000, 0..2, 1);
    let failure = small().prepare(&matrix).err().unwrap();
    assert!(
        matches!(failure, Error::OutOfMemory { needed, available: 1_048_576, .. } if needed > 5 << 20),
        "{failure}"
    );
    for (direct, drift, iterates) in [(Direct::new(), 0.0, false), (small(), 0.0, true), (small(), 0.2, true)]
    {
        let solver = Automatic::new(direct, Iterative::new());
        let matrix = grid([20, 20, 20], 0.01, drift, 1);
        assert!(
            relative(&matrix.apply(&solver.prepare(&matrix).unwrap().apply(&b).unwrap()).unwrap(), &b) < 1e-9
        );
        assert_eq!(solver.iterative().iterations() > 0, iterates);
    }
}

#[test]
fn the_automatic_solver_iterates_where_fill_is_high_and_factors_if_that_fails() {
    let matrix = grid([42, 42, 42], 0.01, 0.0, 1);
    let b = random::normal(74_088, 0..1, 1);
    for (most, iterates) in [(100, true), (1, false)] {
        let solver = Automatic::new(Direct::new(), Iterative::new().stopping(Stopping::new(1e-10, most)));
        assert!(
            relative(&matrix.apply(&solver.prepare(&matrix).unwrap().apply(&b).unwrap()).unwrap(), &b) < 1e-9
        );
        assert_eq!(solver.iterative().iterations() > 0, iterates);
    }
}

#[test]
fn unsuitable_input_is_named() {
    let message = |solver: Iterative, matrix: SparseMatrix| {
        let b = Block::from_element(matrix.rows(), 1, 1.0);
        solver.system(&matrix).and_then(|system| system.solve(b)).unwrap_err().to_string()
    };
    let cg = || Iterative::new().method(Method::Cg);
    let fine = || grid([30, 30, 1], 1.0, 0.0, 1);
    assert!(message(cg(), grid([30, 30, 1], 1.0, 0.3, 1)).contains("symmetric"));
    assert!(message(cg(), grid([30, 30, 1], -0.5, 0.0, 1)).contains("positive definite"));
    assert!(message(cg(), grid([30, 30, 1], 0.0, 0.0, 1)).contains("singular"));
    assert!(message(cg(), fine().scaled(f64::NAN)).contains("NaN"));
    assert!(message(cg(), SparseMatrix::zeros(2, 3).unwrap()).contains("size 3"));
    let hinted = |hints: Coarsening| message(cg().coarsening(hints), fine());
    assert!(hinted(Coarsening::default().near_null_space(Block::zeros(5, 1))).contains("near-null-space"));
    assert!(hinted(Coarsening::default().nodes(vec![900; 900])).contains("node 900"));
    assert!(hinted(Coarsening::default().level(SparseMatrix::zeros(9, 3).unwrap())).contains("prolongation"));
    let diagonal = Iterative::new().system(&SparseMatrix::from_diagonal(&[2.0, -4.0]).unwrap()).unwrap();
    assert_eq!(diagonal.solve(Block::from_element(2, 1, 1.0)).unwrap().as_slice(), [0.5, -0.25]);
}
