//! A tubular reactor with an Arrhenius reaction, reduced four ways, in a stable and an oscillating regime
//! (Ghattas and Willcox, 2021, section 9.3). The snapshots end at t = 20, and the models run to 30.
//!
//! POD alone still evaluates the reaction on the whole mesh. DEIM samples it. The liftings make it a
//! polynomial in more variables, of degree four, or of degree two with algebraic equations.

use std::sync::Arc;

use invero::io::plot::Chart;
use invero::models::{Source, Transport};
use invero::prelude::*;
use invero::rom::{
    Basis, Deim, Factor, Pod, Polynomial, Projection, Reduced, Selection, Term, Truncation, lift,
};
use invero::solvers::Variable::{Rate, State};
use invero::solvers::{At, Function, dense};
use invero_examples::{Example, Result, json};

const PECLET: f64 = 5.0;
const GAMMA: f64 = 25.0;
const HEAT: f64 = 0.5;
const COOLING: f64 = 2.5;

/// The lifted variables: the concentration ψ, the temperature θ, and functions of them.
const PSI: usize = 0;
const THETA: usize = 1;
/// `w = exp(γ − γ/θ)`.
const ARRHENIUS: usize = 2;
const INVERSE_SQUARE: usize = 3;
const INVERSE: usize = 4;
/// The quadratic lifting adds `ψ w`, `1/θ³` and `w/θ²`.
const REACTION: usize = 5;
const INVERSE_CUBE: usize = 6;
const ARRHENIUS_SLOPE: usize = 7;

/// The numbers of variables of the two liftings.
const QUARTIC: usize = 5;
const QUADRATIC: usize = 8;

/// `slope · (u − 1)`: the cooling, and the exchange at the inlet.
fn excess(u: Field, slope: f64) -> impl Expression {
    expression!(|at, u: Field, slope: f64| slope * (at.value(u) - 1.0))
}

/// The terms of the equations that a model has.
#[derive(Clone, Copy, PartialEq)]
enum Parts {
    Whole,
    Linear,
    Reaction,
}

/// The reactor, or some `parts` of it:
///
/// `ψ̇ = ψ″/Pe − ψ′ − D ψ w` and `θ̇ = θ″/Pe − θ′ − β (θ − 1) + B D ψ w`, with the Damköhler number `D`.
fn reactor(space: &Space, start: &Vector, damkohler: f64, parts: Parts) -> Result<Arc<Pde>> {
    let mut pde = PdeBuilder::new(space.mesh());
    let psi = pde.state(space);
    let theta = pde.state(space);
    if parts != Parts::Reaction {
        for (field, cooling) in [(psi, 0.0), (theta, COOLING)] {
            let transport = Transport::new(field, 1.0 / PECLET, [1.0]).with_reaction(excess(field, cooling));
            pde.integrate(Domain::Cells, transport);
            pde.integrate(Domain::boundary("left"), Source::new(field, excess(field, -1.0)));
        }
    }
    if parts != Parts::Linear {
        let reaction = weak_form!(|at, terms, psi: Field, theta: Field, damkohler: f64| {
            let arrhenius = (GAMMA - GAMMA * at.value(theta).recip()).exp();
            let rate = at.value(psi) * arrhenius * damkohler;
            terms.value(psi, rate);
            terms.source(theta, HEAT * rate);
        });
        pde.integrate(Domain::Cells, reaction);
    }
    for (field, own) in [psi, theta].into_iter().zip(start.as_slice().chunks(space.size())) {
        let space = space.clone();
        let own = own.to_vec();
        pde.initial(field, move |site| space.value_at(&own, site.position).unwrap_or(f64::NAN));
    }
    Ok(Arc::new(pde.build()?))
}

fn centred_basis(snapshots: &Block, rank: usize) -> Result<Basis> {
    let mut pod = Pod::new(Truncation::Rank(rank));
    pod.center = true;
    Ok(pod.compute(snapshots)?)
}

/// The right-hand sides of the lifted equations less their rates, each projected on the basis of its variable.
struct Lifted<'a> {
    bases: &'a [Basis],
    polynomial: Polynomial,
}

impl Lifted<'_> {
    /// Adds `coefficient` times the product of `factors` to the equation of `variable`.
    fn add(&mut self, variable: usize, coefficient: f64, factors: &[&Factor]) -> Result {
        let basis = &self.bases[variable];
        self.polynomial =
            self.polynomial.plus_product(variable * basis.rank(), coefficient, basis.modes(), factors)?;
        Ok(())
    }
}

/// The linear part of the rate of ψ or of θ, as nodal values.
fn linear_rate(linear: &Pde, bases: &[Basis], variable: usize) -> Result<Factor> {
    let basis = &bases[variable];
    let nodes = basis.mean().len();
    let first = variable * nodes;
    let mean = [bases[PSI].mean().as_slice(), bases[THETA].mean().as_slice()].concat();
    let at = At::new(&mean, &[]);
    let inverse =
        -linear.jacobian(&at, Rate)?.to_dense().try_inverse().ok_or("the mass matrix is singular")?;
    let offset = &inverse * linear.value(&at)?;
    let matrix = &inverse * linear.jacobian(&at, State)?.to_dense();
    let own = matrix.view((first, first), (nodes, nodes)) * basis.modes();
    Ok(Factor::affine(&offset.rows(first, nodes).into(), &own, State, variable * basis.rank())?)
}

/// The lifted model, with a basis of one rank for each of its variables.
fn lifted(linear: &Pde, bases: &[Basis], damkohler: f64) -> Result<Polynomial> {
    let rank = bases[PSI].rank();
    let size = bases.len() * rank;
    let value = |k: usize| Factor::affine(bases[k].mean(), bases[k].modes(), State, k * rank);
    let z = (0..bases.len()).map(value).collect::<std::result::Result<Vec<_>, _>>()?;
    let rate = |k: usize| Factor::new(bases[k].modes().clone(), Rate, k * rank);
    let mut model = Lifted { bases, polynomial: Polynomial::new([size, 0, 0], &[], Block::zeros(size, 0))? };

    // The quartic lifting writes these products out. The quadratic one has a variable for each.
    let is_quartic = bases.len() == QUARTIC;
    let product = |variable: usize, a: usize, b: usize| {
        if is_quartic { vec![&z[a], &z[b]] } else { vec![&z[variable]] }
    };
    let reaction = product(REACTION, PSI, ARRHENIUS);
    let inverse_cube = product(INVERSE_CUBE, INVERSE_SQUARE, INVERSE);
    let arrhenius_slope = product(ARRHENIUS_SLOPE, ARRHENIUS, INVERSE_SQUARE);

    // ψ̇ = linear part − D ψ w, and θ̇ = linear part + B D ψ w.
    model.add(PSI, 1.0, &[&linear_rate(linear, bases, PSI)?])?;
    model.add(PSI, -damkohler, &reaction)?;
    model.add(THETA, 1.0, &[&linear_rate(linear, bases, THETA)?])?;
    model.add(THETA, HEAT * damkohler, &reaction)?;

    // The chain rule: ẇ = γ w θ⁻² θ̇, (θ⁻²)˙ = −2 θ⁻³ θ̇ and (θ⁻¹)˙ = −θ⁻² θ̇.
    // It takes θ̇ from the reduced equation. With the unreduced one, w drifts away from θ and blows up.
    let theta_rate = rate(THETA);
    model.add(ARRHENIUS, GAMMA, &[arrhenius_slope, vec![&theta_rate]].concat())?;
    model.add(INVERSE_SQUARE, -2.0, &[inverse_cube, vec![&theta_rate]].concat())?;
    model.add(INVERSE, -1.0, &[&z[INVERSE_SQUARE], &theta_rate])?;
    for variable in 0..QUARTIC {
        model.add(variable, -1.0, &[&rate(variable)])?;
    }

    // The algebraic equations that define the products.
    if !is_quartic {
        model.add(REACTION, 1.0, &[&z[PSI], &z[ARRHENIUS]])?;
        model.add(INVERSE_CUBE, 1.0, &[&z[INVERSE_SQUARE], &z[INVERSE]])?;
        model.add(ARRHENIUS_SLOPE, 1.0, &[&z[ARRHENIUS], &z[INVERSE_SQUARE]])?;
        for variable in [REACTION, INVERSE_CUBE, ARRHENIUS_SLOPE] {
            model.add(variable, -1.0, &[&z[variable]])?;
        }
    }
    Ok(model.polynomial)
}

fn main() -> Result {
    let example = Example::new("tubular_reactor");
    let space = Space::new(&Mesh::unit_box(Shape::Interval, &[example.size(100, 40)])?, 2)?;
    let nodes = space.size();
    let scheme = Scheme::dirk2();
    let (step, steps) = example.size((0.01, 3000), (0.025, 1200));
    // Each run starts from the steady state at a lower Damköhler number.
    let gentler = reactor(&space, &Vector::from_element(2 * nodes, 1.0), 0.15, Parts::Whole)?;
    let settled = Steady::unobserved(gentler)?.solve(&Vector::zeros(0), None)?.state(0).clone();
    let mut summary = json!({});
    let mut panels = Vec::new();
    for (regime, damkohler) in [("stable", 0.162), ("oscillating", 0.167)] {
        let whole = reactor(&space, &settled, damkohler, Parts::Whole)?;
        let linear = reactor(&space, &settled, damkohler, Parts::Linear)?;
        let reaction = reactor(&space, &settled, damkohler, Parts::Reaction)?;
        let timeline = Timeline::new(scheme.clone(), step, step * steps as f64)?;
        let truth = Transient::unobserved(whole.clone(), timeline)?.history(&Vector::zeros(0), 0)?.states;
        let snapshots = dense::columns(&truth, 0..2 * steps / 3 + 1);
        let march = |model: Reduced, start: Block| {
            model.march(&dense::as_vector(start), &[], |_| Vec::new(), &scheme, (step, steps))
        };

        // POD-Galerkin, with the whole reaction and with its hyper-reduction by DEIM.
        let basis = centred_basis(&snapshots, 14)?;
        let start = basis.compress(&dense::columns(&snapshots, 0..1))?;
        let reactions = snapshots
            .column_iter()
            .map(|state| reaction.value(&At::new(state.as_slice(), &[])))
            .collect::<std::result::Result<Vec<_>, _>>()?;
        let deim = Deim::new(&Block::from_columns(&reactions), Truncation::Rank(14), Selection::Pivoted)?;
        let sample = reaction.sample(deim.points())?;
        let sampled = Projection::sampled(sample.pde(), sample.rows(), sample.unknowns(), &basis, &deim)?;
        let hyper = Reduced::new(Polynomial::galerkin(&*linear, &basis, &[Term::Constant, Term::Linear])?)
            .plus(sampled);
        let temperature =
            |reduced: Block| basis.expand(&reduced).map(|states| states.rows(nodes, nodes).into_owned());
        let mut results = vec![
            ("pod", temperature(march(Reduced::new(Projection::galerkin(whole, &basis)?), start.clone())?)?),
            ("deim", temperature(march(hyper, start)?)?),
        ];

        // The two liftings.
        let all = lift(&snapshots, |[psi, theta]| {
            let w = (GAMMA - GAMMA / theta).exp();
            let inverse = theta.recip();
            [psi, theta, w, inverse.powi(2), inverse, psi * w, inverse.powi(3), w * inverse.powi(2)]
        })?;
        let variable = |k: usize| all.rows(k * nodes, nodes).into_owned();
        let rank = example.size(9, 7);
        let bases = (0..QUADRATIC).map(|k| centred_basis(&variable(k), rank)).collect::<Result<Vec<_>>>()?;
        let starts = (0..QUADRATIC)
            .map(|k| bases[k].compress(&dense::columns(&variable(k), 0..1)))
            .collect::<std::result::Result<Vec<_>, _>>()?;
        for (name, count) in [("quartic", QUARTIC), ("quadratic", QUADRATIC)] {
            let start = Block::from_fn(count * rank, 1, |i, _| starts[i / rank][i % rank]);
            let reduced = march(Reduced::new(lifted(&linear, &bases[..count], damkohler)?), start)?;
            results.push((name, bases[THETA].expand(&reduced.rows(THETA * rank, rank).into())?));
        }

        let exact = truth.rows(nodes, nodes);
        let outlet = |n: usize| exact[(nodes - 1, n)];
        let late = exact.view((nodes - 1, 5 * steps / 6), (1, steps / 6));
        summary[format!("{regime}_swing")] = (late.max() - late.min()).into();
        let mut errors =
            Chart::new(&format!("Error, {regime}"), "time", "largest error in temperature").log_y();
        for (name, states) in results {
            summary[format!("{regime}_{name}_error")] = ((&states - exact).norm() / exact.norm()).into();
            errors = errors.line(
                name,
                (1..=steps).map(|n| (n as f64 * step, (states.column(n) - exact.column(n)).amax())),
            );
        }
        let course = Chart::new(&format!("Damköhler number {damkohler}"), "time", "outlet temperature");
        panels.extend([
            course.line("", (0..=steps).map(|n| (n as f64 * step, outlet(n)))).draw(),
            errors.draw(),
        ]);
    }
    example.finish(summary, &panels)
}
