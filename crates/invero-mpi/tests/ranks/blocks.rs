//! Tall blocks whose rows are divided among the ranks, against whole ones.

use std::sync::Arc;

use invero_adjoint::{Problem, Steady, Summed};
use invero_bayes::{Elliptic, Evidence, Hypothesis, Laplace, Prior, Spectrum, Verdict};
use invero_fem::Space;
use invero_mpi::{Hypre, Mumps, Ranks};
use invero_optim::{Hessian, Lbfgs, Linearization, NewtonCg, Objective, Regularization};
use invero_solvers::krylov::Stopping;
use invero_solvers::{Block, BlockLayout, DividedBlock, Error, Operator, Result, Team, dense, random};

use crate::model::{Model, assert_close};

/// The algebra of a divided block, with more rows than columns and with fewer than ranks.
fn algebra(layout: &BlockLayout) -> Result<()> {
    let team = layout.team();
    for (rows, count) in [(90, 37), (3, 5), (7, 0)] {
        let whole = random::normal(rows, 0..count, 1);
        let block =
            DividedBlock::from_columns(layout, rows, count, |columns| Ok(random::normal(rows, columns, 1)))?;
        assert_eq!(*block.own(), team.own_rows(whole.clone()));

        let matrix = random::normal(rows + 2, 0..rows, 2);
        let image = block.map(rows + 2, |_, columns| matrix.apply(columns))?.gathered()?;
        assert_close(image.as_slice(), (&matrix * &whole).as_slice(), 1e-14);
        assert_close(block.inner_products_with(&whole)?.as_slice(), whole.tr_mul(&whole).as_slice(), 1e-14);

        let (q, r) = team.qr(block.own())?;
        let q = team.stack(q)?;
        assert_close((&q * r).as_slice(), whole.as_slice(), 1e-13);
        assert_close(q.tr_mul(&q).as_slice(), Block::identity(q.ncols(), q.ncols()).as_slice(), 1e-13);

        let read = block.read_on_first(|column| (0..count).rev().map(column).collect::<Result<Vec<_>>>())?;
        let expected: Vec<_> = (0..count).rev().map(|k| dense::column(&whole, k).to_vec()).collect();
        assert_eq!(read.transpose()?, (team.rank() == 0).then_some(expected));
    }
    // One column that fails does so on all ranks.
    let failure = DividedBlock::from_columns(layout, 9, 40, |columns| match columns.contains(&33) {
        true => Err(Error::Singular { unknown: 33 }),
        false => Ok(dense::zeros(9, columns.len())),
    });
    assert!(
        failure.is_err_and(|failure| failure.is_numerical() && failure.to_string().contains("unknown 33"))
    );
    Ok(())
}

/// The MAP point by two methods, and all that is read off its Laplace approximation by probes and by the whole Jacobian.
fn posterior(problem: &Problem, prior: Arc<dyn Prior>) -> Result<Vec<Vec<f64>>> {
    let point = NewtonCg::default().minimize(problem, prior.mean()).unwrap().point;
    let mut lbfgs = Lbfgs::default();
    lbfgs.tolerances.relative = 1e-3;
    let rough = lbfgs.minimize(problem, point.parameter()).map_or(point.cost(), |found| found.point.cost());
    let mut found = vec![point.parameter().as_slice().to_vec(), vec![rough]];
    for hessian in [Hessian::Full, Hessian::GaussNewton] {
        let mut spectrum = Spectrum::new(12);
        spectrum.hessian = hessian;
        let laplace = Laplace::new(&point, prior.clone(), &spectrum)?;
        let size = prior.mean().len();
        assert_eq!(laplace.eigenpairs().vectors().nrows(), problem.layout().team().share(size).len());
        let variances = [laplace.variances(1, 1)?, laplace.sampled_variances(40, 1)?].concat();
        found.extend(variances.iter().flat_map(|own| [own.pointwise.as_slice().to_vec(), vec![own.trace]]));
        let directions = random::normal(size, 0..2, 5);
        let blocks = [
            laplace.gathered()?.eigenpairs().vectors().clone(),
            laplace.divided_samples(3..23, 2)?.gathered()?,
            laplace.apply(&directions)?,
            laplace.precision(&directions)?,
            dense::as_block(laplace.eigenpairs().values().clone()),
            dense::as_block(Verdict::new(&point, &laplace, None, 1)?.displacement),
        ];
        found.extend(blocks.map(|block| block.as_slice().to_vec()));
        found.push(vec![laplace.log_determinant().unwrap()]);
    }
    Ok(found)
}

/// The evidence of a problem so large that its directions stay divided.
fn evidence(layout: &BlockLayout) -> Result<Vec<f64>> {
    let model = Model::new(120, false, 0..1, Team::ALONE);
    let forward = Steady::new(model.pde.clone(), model.observation.clone())?.with_team(layout.workers());
    let point = model.problem(forward)?.with_layout(layout).evaluate(model.prior.mean(), None)?;
    let mut spectrum = Spectrum::new(20);
    spectrum.hessian = Hessian::GaussNewton;
    let evidence = Evidence::new(&point, &Laplace::new(&point, model.prior.clone(), &spectrum)?)?;
    let logs = evidence.logs(2, &|k| Ok(Hypothesis::new(model.prior.clone(), 1.0 + k as f64)))?;
    Ok(logs.into_iter().flatten().collect())
}

fn assert_all_close(found: &[Vec<f64>], expected: &[Vec<f64>]) {
    found.iter().zip(expected).for_each(|(found, expected)| assert_close(found, expected, 1e-6));
}

fn of_one_rank() -> Result<Vec<Vec<f64>>> {
    let whole = Model::new(6, false, 0..1, Team::ALONE);
    posterior(
        &whole.problem(Steady::new(whole.pde.clone(), whole.observation.clone())?)?,
        whole.prior.clone(),
    )
}

/// Each rank solves alone, on several threads.
pub fn check_apart(team: &Team) -> Result<()> {
    let layout = BlockLayout::solving_apart(team);
    algebra(&layout)?;
    let model = Model::new(6, false, 0..1, Team::ALONE);
    let forward = Steady::new(model.pde.clone(), model.observation.clone())?.with_team(team);
    assert_all_close(
        &posterior(&model.problem(forward)?.with_layout(&layout), model.prior.clone())?,
        &of_one_rank()?,
    );
    assert_close(&evidence(&layout)?, &evidence(&BlockLayout::default())?, 1e-9);
    Ok(())
}

/// The ranks solve together, with the model and with the prior.
pub fn check_together(ranks: &Ranks, team: &Team) -> Result<()> {
    let layout = BlockLayout::solving_together(team);
    algebra(&layout)?;
    let expected = of_one_rank()?;
    let mut model = Model::new(6, false, 0..1, team);
    let part = model.pde.subdomain().unwrap().unwrap();
    let family = Elliptic::matern(0.3, 0.5);
    let families = [
        family.clone().solved_together(team, Mumps::new(ranks)),
        family.solved_together(team, Hypre::new(ranks, Stopping::estimated(1e-12, 200))),
    ];
    for family in families {
        model.prior = family.build(&Space::new(model.pde.mesh(), 1).unwrap()).unwrap();
        let own = Steady::new(part.clone(), part.observing(&model.observation).unwrap())?
            .with_solver(Mumps::new(ranks));
        let problem = model.problem(Summed::over_subdomains(&part, Arc::new(own))?)?.with_layout(&layout);
        assert_all_close(&posterior(&problem, model.prior.clone())?, &expected);
    }
    Ok(())
}
