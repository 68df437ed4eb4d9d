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

/// `slope · (u − 1)`: the cooling, and the exchange at the inlet.
struct Excess(Field, f64);

impl Expression for Excess {
    fn evaluate<S: Scalar>(&self, at: &Point<S>) -> S {
        (at.value(self.0) - 1.0) * self.1
    }
}

/// The reaction of a concentration at a temperature, with its Damköhler number.
struct Reaction([Field; 2], f64);

impl WeakForm for Reaction {
    #[inline(always)]
    fn terms<S: Scalar>(&self, at: &Point<S>, terms: &mut Terms<S>) {
        let [concentration, temperature] = self.0;
        let rate = at.value(concentration) * (-at.value(temperature).recip() * GAMMA + GAMMA).exp() * self.1;
        terms.value(concentration, rate);
        terms.source(temperature, rate * HEAT);
    }
}

/// The reactor, or only its linear part or its reaction.
fn reactor(space: &Space, start: &Vector, is_transported: bool, damkohler: Option<f64>) -> Result<Arc<Pde>> {
    let mut pde = PdeBuilder::new(space.mesh());
    let fields = [pde.state(space), pde.state(space)];
    for (field, cooling) in fields.into_iter().zip([0.0, COOLING]).filter(|_| is_transported) {
        pde.integrate(
            Domain::Cells,
            Transport::new(field, 1.0 / PECLET, [1.0]).with_reaction(Excess(field, cooling)),
        );
        pde.integrate(Domain::boundary("left"), Source::new(field, Excess(field, -1.0)));
    }
    for (field, own) in fields.into_iter().zip(start.as_slice().chunks(space.size())) {
        let space = space.clone();
        let own = own.to_vec();
        pde.initial(field, move |site| space.value_at(&own, site.position).unwrap_or(f64::NAN));
    }
    damkohler.into_iter().for_each(|damkohler| pde.integrate(Domain::Cells, Reaction(fields, damkohler)));
    Ok(Arc::new(pde.build()?))
}

fn centred_basis(snapshots: &Block, rank: usize) -> Result<Basis> {
    let mut pod = Pod::new(Truncation::Rank(rank));
    pod.center = true;
    Ok(pod.compute(snapshots)?)
}

/// The lifted model with a basis for each variable: ψ, θ, w = exp(γ − γ/θ), 1/θ², 1/θ and, if there are
/// eight, ψ w, 1/θ³ and w/θ².
fn lifted(linear: &Pde, bases: &[Basis], damkohler: f64) -> Result<Polynomial> {
    let nodes = bases[0].mean().len();
    let rank = bases[0].rank();
    let factor = |k: usize| Factor::affine(bases[k].mean(), bases[k].modes(), State, k * rank);
    let z = (0..bases.len()).map(factor).collect::<std::result::Result<Vec<_>, _>>()?;
    // The linear part of the rates of ψ and θ, as nodal values.
    let mean = Vector::from_vec([bases[0].mean().as_slice(), bases[1].mean().as_slice()].concat());
    let at = At::new(mean.as_slice(), &[]);
    let inverse =
        -linear.jacobian(&at, Rate)?.to_dense().try_inverse().ok_or("the mass matrix is singular")?;
    let offset = &inverse * linear.value(&at)?;
    let matrix = &inverse * linear.jacobian(&at, State)?.to_dense();
    let drift = |k: usize| {
        Factor::affine(
            &offset.rows(k * nodes, nodes).into(),
            &(matrix.view((k * nodes, k * nodes), (nodes, nodes)) * bases[k].modes()),
            State,
            k * rank,
        )
    };
    let drifts = [drift(0)?, drift(1)?];
    let is_quartic = bases.len() == 5;
    let either = |quartic: [usize; 2], quadratic: usize| {
        if is_quartic { quartic.map(|k| &z[k]).to_vec() } else { vec![&z[quadratic]] }
    };

    // Each term is `(equation, coefficient, factors)` of a right-hand side. The chain rule takes θ̇ from the
    // reduced equation for θ, which is quadratic. With the unreduced one, w drifts away from θ and blows up.
    let rates: Vec<_> = (0..5).map(|k| Factor::new(bases[k].modes().clone(), Rate, k * rank)).collect();
    let mut terms = vec![
        (0, 1.0, vec![&drifts[0]]),
        (0, -damkohler, either([0, 2], 5)),
        (1, 1.0, vec![&drifts[1]]),
        (1, HEAT * damkohler, either([0, 2], 5)),
    ];
    for (k, scale, chain) in
        [(2, GAMMA, either([2, 3], 7)), (3, -2.0, either([3, 4], 6)), (4, -1.0, vec![&z[3]])]
    {
        terms.push((k, scale, [chain, vec![&rates[1]]].concat()));
    }
    terms.extend(rates.iter().enumerate().map(|(k, rate)| (k, -1.0, vec![rate])));
    for (k, [a, b]) in [(5, [0, 2]), (6, [3, 4]), (7, [2, 3])].into_iter().filter(|_| !is_quartic) {
        terms.extend([(k, 1.0, vec![&z[a], &z[b]]), (k, -1.0, vec![&z[k]])]);
    }
    let empty = Polynomial::new([bases.len() * rank, 0, 0], &[], Block::zeros(bases.len() * rank, 0))?;
    Ok(terms.iter().try_fold(empty, |sum, (k, scale, factors)| {
        sum.plus_product(k * rank, *scale, bases[*k].modes(), factors)
    })?)
}

fn main() -> Result {
    let example = Example::new("tubular_reactor");
    let space = Space::new(&Mesh::unit_box(Shape::Interval, &[example.size(100, 40)])?, 2)?;
    let nodes = space.size();
    let scheme = Scheme::dirk2();
    let (step, steps) = example.size((0.01, 3000), (0.025, 1200));
    // Each run starts from the steady state at a lower Damköhler number.
    let gentler = reactor(&space, &Vector::from_element(2 * nodes, 1.0), true, Some(0.15))?;
    let settled = Steady::unobserved(gentler)?.solve(&Vector::zeros(0), None)?.state(0).clone();
    let mut summary = json!({});
    let mut panels = Vec::new();
    for (regime, damkohler) in [("stable", 0.162), ("oscillating", 0.167)] {
        let whole = reactor(&space, &settled, true, Some(damkohler))?;
        let linear = reactor(&space, &settled, true, None)?;
        let reaction = reactor(&space, &settled, false, Some(damkohler))?;
        let timeline = Timeline::new(scheme.clone(), step, step * steps as f64)?;
        let truth = Transient::unobserved(whole.clone(), timeline)?.history(&Vector::zeros(0), 0)?.states;
        let snapshots = dense::columns(&truth, 0..2 * steps / 3 + 1);
        let march = |model: Reduced, start: Block| {
            model.march(&dense::as_vector(start), &[], |_| Vec::new(), &scheme, (step, steps))
        };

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

        let all = lift(&snapshots, |[psi, theta]| {
            let w = (GAMMA - GAMMA / theta).exp();
            let inverse = theta.recip();
            [psi, theta, w, inverse.powi(2), inverse, psi * w, inverse.powi(3), w * inverse.powi(2)]
        })?;
        let variable = |k: usize| all.rows(k * nodes, nodes).into_owned();
        let rank = example.size(9, 7);
        let bases = (0..8).map(|k| centred_basis(&variable(k), rank)).collect::<Result<Vec<_>>>()?;
        let starts = (0..8)
            .map(|k| bases[k].compress(&dense::columns(&variable(k), 0..1)))
            .collect::<std::result::Result<Vec<_>, _>>()?;
        for (name, count) in [("quartic", 5), ("quadratic", 8)] {
            let start = Block::from_fn(count * rank, 1, |i, _| starts[i / rank][i % rank]);
            let reduced = march(Reduced::new(lifted(&linear, &bases[..count], damkohler)?), start)?;
            results.push((name, bases[1].expand(&reduced.rows(rank, rank).into())?));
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
