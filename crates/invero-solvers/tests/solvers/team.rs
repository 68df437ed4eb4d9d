//! Divided vectors on ranks that are threads, whose communicator has only the methods that it must.

use std::sync::{Arc, Barrier, Mutex};

use invero_solvers::{
    Block, Communicator, Error, Halo, Operator, Result, SparseMatrix, Team, none_if_numerical, random,
};

use crate::relative;

struct Thread {
    rank: usize,
    table: Arc<(Barrier, Mutex<Vec<Vec<f64>>>)>,
    size: usize,
}

impl Communicator for Thread {
    fn place(&self) -> (usize, usize) {
        (self.rank, self.size)
    }

    fn gather(&self, own: &[f64]) -> Result<Vec<Vec<f64>>> {
        let (barrier, lists) = &*self.table;
        lists.lock().unwrap()[self.rank] = own.to_vec();
        barrier.wait();
        let all = lists.lock().unwrap().clone();
        barrier.wait();
        Ok(all)
    }

    fn join(&self, own: &[f64], lengths: &[usize], whole: &mut [f64]) -> Result<()> {
        let all = self.gather(own)?;
        for (round, joined) in whole.chunks_mut(lengths.iter().sum::<usize>().max(1)).enumerate() {
            let pieces = all.iter().zip(lengths).map(|(list, length)| &list[round * length..][..*length]);
            joined.copy_from_slice(&pieces.collect::<Vec<_>>().concat());
        }
        Ok(())
    }

    fn sum(&self, values: &mut [f64]) -> Result<()> {
        let all = self.gather(values)?;
        values.iter_mut().enumerate().for_each(|(k, value)| *value = all.iter().map(|list| list[k]).sum());
        Ok(())
    }

    fn draw(&self) -> Result<usize> {
        Err(Error::OutOfStep)
    }
}

/// What `work` gives on each of `size` ranks. It should assert nothing itself, or the other ranks would wait for ever.
fn on_ranks<T: Send>(size: usize, work: impl Fn(&Team) -> Result<T> + Sync) -> Vec<Result<T>> {
    let table = Arc::new((Barrier::new(size), Mutex::new(vec![Vec::new(); size])));
    let run = |rank: usize| {
        let team = Team::new(Thread { rank, table: table.clone(), size });
        rayon::ThreadPoolBuilder::new().num_threads(1).build().unwrap().install(|| work(&team))
    };
    std::thread::scope(|scope| {
        let threads: Vec<_> = (0..size).map(|rank| scope.spawn(move || run(rank))).collect();
        threads.into_iter().map(|thread| thread.join().unwrap()).collect()
    })
}

#[test]
fn products_through_a_halo_are_those_of_the_summed_matrix() {
    const SIZE: usize = 23;
    // Entry `i` belongs to rank `i % 3`, and each rank has a dense term among the entries that it holds.
    let held = |rank: usize| (0..SIZE).filter(|i| (i * i + rank) % 4 < 2).collect::<Vec<_>>();
    let term = |rank: usize| random::normal(held(rank).len(), 0..held(rank).len(), rank as u64);
    let mut whole = Block::zeros(SIZE, SIZE);
    for rank in 0..3 {
        let extension = Block::identity(SIZE, SIZE).select_rows(&held(rank));
        whole += extension.transpose() * term(rank) * extension;
    }
    let x = random::normal(SIZE, 0..4, 9);
    let found = on_ranks(3, |team| {
        let own: Vec<usize> = (team.rank()..SIZE).step_by(3).collect();
        let entries: Vec<_> = held(team.rank()).into_iter().map(|i| (i, i % 3)).collect();
        let halo = Arc::new(Halo::new(team, own.clone(), &entries)?);
        let dense = term(team.rank());
        let matrix = SparseMatrix::from_rows(dense.nrows(), dense.ncols(), |i, row| {
            row.extend(dense.row(i).iter().copied().enumerate());
        })?;
        let matrix = matrix.with_halos(Some(&halo), Some(&halo))?;
        let x = x.select_rows(&own);
        Ok(([matrix.apply(&x)?, matrix.apply_transposed(&x)?, matrix.transpose().apply(&x)?], own))
    });
    for (products, own) in found.into_iter().map(Result::unwrap) {
        for (found, expected) in products.iter().zip([&whole * &x, whole.tr_mul(&x), whole.tr_mul(&x)]) {
            assert!(relative(found, &expected.select_rows(&own)) < 1e-14);
        }
    }
    let astray = on_ranks(2, |team| Halo::new(team, vec![team.rank()], &[(1, 1 - team.rank())]));
    assert!(
        astray
            .iter()
            .all(|own| own.as_ref().is_err_and(|failure| failure.to_string().contains("does not own")))
    );
}

#[test]
fn a_sum_over_ranks_times_a_matrix_is_still_that_sum() {
    let products = on_ranks(3, |team| {
        let term = SparseMatrix::from_diagonal(&[1.0 + team.rank() as f64])?.summed_over(team);
        term.times(&SparseMatrix::from_diagonal(&[10.0])?)?.apply(&Block::identity(1, 1))
    });
    assert!(products.into_iter().all(|product| product.unwrap()[0] == 60.0));
}

#[test]
fn the_tree_of_a_qr_takes_any_number_of_ranks_and_rows() {
    for (ranks, rows, columns) in [(7, 60, 5), (5, 12, 9), (6, 4, 9)] {
        let whole = random::normal(rows, 0..columns, 1);
        let factors = on_ranks(ranks, |team| {
            let (q, r) = team.qr(&team.own_rows(whole.clone()))?;
            Ok((team.stack(q)?, r))
        });
        for (q, r) in factors.into_iter().map(Result::unwrap) {
            let count = rows.min(columns);
            assert!(
                relative(&(&q * r), &whole) < 1e-14
                    && relative(&q.tr_mul(&q), &Block::identity(count, count)) < 1e-14
            );
        }
    }
}

#[test]
fn a_failure_on_one_rank_is_one_on_all() {
    let outcomes = on_ranks(3, |team| {
        let own = if team.rank() == 2 { Err(Error::Singular { unknown: 4 }) } else { Ok(()) };
        let not_finite = team.check_finite("it", &[1.0 / (team.rank() as f64 - 1.0)]);
        Ok((none_if_numerical(team.agree(own))?, not_finite))
    });
    assert!(outcomes.iter().all(|own| matches!(own, Ok((None, Err(Error::NotFinite { .. }))))));
}
