//! The equations of a case with shocks, from its formulas.

use std::collections::BTreeMap;

use invero_fem::{Formulation, Point, Scalar, Vec3};
use invero_formula::{Names, Program, Term, is_reserved};
use invero_mesh::Position;
use invero_models::conservation::{BoundaryCondition, Conservation, ConservationLaw, Euler, Given, Wall};
use invero_tracking::Solution;

use crate::error::{Blame, Error, Result, finite, refuse};
use crate::schema::Typed;
use crate::schema::flow::{EndKeys, EndKind, FlowKeys, LawKind};

/// What a formula reads.
#[derive(Clone, Copy, PartialEq)]
pub enum Input {
    X,
    T,
    U,
}

/// Formulas of the position and the time for the quantities that a user thinks in: `u`, or `rho`, `u` and `p`.
#[derive(Clone)]
pub struct Data {
    pub key: String,
    terms: Vec<Term<Input>>,
    program: Program<Input>,
    gas: Option<Euler>,
}

impl Data {
    /// It is long, and so is compiled once for each kind of number.
    #[inline(never)]
    pub fn quantities<S: Scalar>(&self, x: S, t: S) -> [S; 3] {
        self.program.values(|input| if input == Input::X { x } else { t })
    }

    fn state<S: Scalar, const N: usize>(&self, x: S, t: S) -> [S; N] {
        let [first, velocity, pressure] = self.quantities(x, t);
        let zero = S::from(0.0);
        let all = self.gas.map_or([first; 3], |gas| gas.state(first, [velocity, zero, zero], pressure));
        std::array::from_fn(|k| all[k])
    }

    /// The arguments of its steps. It can jump only where one of them changes its sign.
    pub fn switches(&self) -> Vec<Program<Input>> {
        self.terms.iter().flat_map(Term::switches).map(|switch| Program::new([switch])).collect()
    }
}

impl<L, const N: usize> BoundaryCondition<L, N> for Data {
    fn outside<S: Scalar>(&self, _: &L, at: &Point<S>, _: [S; N]) -> [S; N] {
        self.state(at.position()[0], at.position()[1])
    }
}

/// A scalar law, by the program of its flux and its source.
#[derive(Clone)]
struct Scalars(Program<Input>);

impl Scalars {
    #[inline(never)]
    fn terms<S: Scalar>(&self, at: &Point<S>, u: S) -> [S; 2] {
        let [x, t, _] = at.position().0;
        self.0.values(|input| [x, t, u][input as usize])
    }
}

impl ConservationLaw<1> for Scalars {
    fn flux<S: Scalar>(&self, at: &Point<S>, [u]: [S; 1]) -> [Vec3<S>; 1] {
        [Vec3([self.terms(at, u)[0], S::from(0.0), S::from(0.0)])]
    }

    fn source<S: Scalar>(&self, at: &Point<S>, [u]: [S; 1]) -> [S; 1] {
        [self.terms(at, u)[1]]
    }
}

#[derive(Clone)]
enum Kind {
    Scalar(Scalars),
    Gas(Euler),
}

#[derive(Clone)]
pub enum End {
    Named(EndKind),
    Given(Data),
}

/// A conservation law on a line, with its data.
#[derive(Clone)]
pub struct Law {
    kind: Kind,
    pub initial: Data,
    /// The left one and the right one.
    pub ends: [End; 2],
    /// The values that no formula reads.
    pub unused: Vec<String>,
}

const ENDS: [&str; 2] = ["left", "right"];

impl Law {
    pub fn new(keys: &FlowKeys) -> Result<Self> {
        let model = &keys.model;
        let mut names = Names::new();
        let mut unused = Vec::new();
        for (name, &value) in &keys.values {
            if is_reserved(name) || ["x", "t", "u"].contains(&name.as_str()) {
                refuse!(format_args!("values.{name}") => "`{name}` already has a meaning in formulas");
            }
            if !model.formulas().any(|formula| formula.mentions(name)) {
                unused.push(name.clone());
            }
            names.number(name, finite(format_args!("values.{name}"), value)?);
        }
        let mut at_start = names.clone();
        at_start.input("x", Input::X);
        at_start.number("t", 0.0);
        names.input("x", Input::X);
        names.input("t", Input::T);

        let kind = Self::kind(keys, names.clone())?;
        let gas = if let Kind::Gas(gas) = kind { Some(gas) } else { None };
        let initial = read_data("model.initial", &model.initial, &at_start, gas)?;
        let end = |name: &str, keys: &Option<EndKeys>| match keys {
            None => Ok(End::Given(initial.clone())),
            Some(EndKeys::Named(EndKind::Wall)) if gas.is_none() => {
                refuse!(format_args!("model.{name}") => "only a gas has walls")
            }
            Some(EndKeys::Named(kind)) => Ok(End::Named(*kind)),
            Some(EndKeys::Given(formulas)) => {
                read_data(&format!("model.{name}"), formulas, &names, gas).map(End::Given)
            }
        };
        let ends = [end(ENDS[0], &model.left)?, end(ENDS[1], &model.right)?];
        Ok(Self { kind, initial, ends, unused })
    }

    fn kind(keys: &FlowKeys, mut names: Names<Input>) -> Result<Kind> {
        let model = &keys.model;
        if model.kind == LawKind::Euler {
            if let Some((key, _)) =
                [("flux", &model.flux), ("source", &model.source)].iter().find(|own| own.1.is_some())
            {
                refuse!(format_args!("model.{key}") => "the Euler equations have their own");
            }
            let gamma = model.gamma.unwrap_or(1.4);
            if !(gamma > 1.0 && gamma.is_finite()) {
                return Err(Error::out_of_range("model.gamma", gamma, "finite and above 1"));
            }
            return Ok(Kind::Gas(Euler::new(gamma)));
        }
        if model.gamma.is_some() {
            refuse!("model.gamma" => "it goes with the kind \"euler\"");
        }
        let Some(flux) = &model.flux else {
            refuse!("model.flux" => "give the flux as a formula in u, such as \"u^2 / 2\"")
        };
        if !flux.mentions("u") && flux.formula().is_ok() {
            refuse!("model.flux" => "it must depend on the state u");
        }
        names.input("u", Input::U);
        let source =
            model.source.as_ref().map(|source| source.bind(&names)).transpose().at("model.source")?;
        let terms = [flux.bind(&names).at("model.flux")?, source.unwrap_or(Term::number(0.0))];
        Ok(Kind::Scalar(Scalars(Program::new(terms))))
    }

    /// The names of the quantities that are given and read.
    pub fn names(&self) -> &'static [&'static str] {
        quantity_names(self.initial.gas)
    }

    /// Those quantities, from the conserved `states`.
    pub fn quantities(&self, states: &[f64]) -> Vec<f64> {
        match (&self.kind, states) {
            (Kind::Gas(gas), &[density, momentum, energy]) => {
                vec![density, momentum / density, gas.pressure([density, momentum, energy])]
            }
            _ => states.to_vec(),
        }
    }

    /// Refuses `data` that are not physical at one of the `points`.
    pub fn check(&self, data: &Data, points: &[Position]) -> Result<()> {
        for &[x, t, _] in points {
            for (&name, value) in self.names().iter().zip(data.quantities(x, t)) {
                let must_be_positive = name != "u";
                if !value.is_finite() || must_be_positive && value <= 0.0 {
                    let allowed = if must_be_positive { "positive and finite" } else { "finite" };
                    refuse!(format_args!("{}.{name}", data.key) => "it must be {allowed}, but is {value} at x = {x:.6} and t = {t:.6}");
                }
            }
        }
        Ok(())
    }

    /// The equations of one slab, which follows the one `before` if there is one. `samples` are points of the data, each with those.
    pub fn equations(
        &self,
        before: Option<&Solution>,
        samples: &[(&Data, Position)],
    ) -> Box<dyn Formulation> {
        match &self.kind {
            Kind::Scalar(law) => {
                let values = samples.iter().map(|(data, [x, t, _])| data.quantities(*x, *t)[0]);
                let largest = values.max_by(|a, b| a.abs().total_cmp(&b.abs())).unwrap_or(0.0);
                Box::new(self.with_data(Conservation::new(law.clone(), [largest]), before))
            }
            Kind::Gas(gas) => {
                let mean = |k: usize| {
                    samples.iter().map(|(data, [x, t, _])| data.state::<f64, 3>(*x, *t)[k]).sum::<f64>()
                        / samples.len() as f64
                };
                let law = self.with_data(Conservation::new(*gas, [0, 1, 2].map(mean)), before);
                let walls =
                    ENDS.iter().zip(&self.ends).filter(|end| matches!(end.1, End::Named(EndKind::Wall)));
                Box::new(walls.fold(law, |law, (name, _)| law.with_boundary(name, Wall)))
            }
        }
    }

    fn with_data<L: ConservationLaw<N>, const N: usize>(
        &self,
        law: Conservation<L, N>,
        before: Option<&Solution>,
    ) -> Conservation<L, N> {
        let mut law = match before {
            Some(before) => {
                law.with_boundary("bottom", Given(std::array::from_fn(|state| before.last_state(state))))
            }
            None => law.with_boundary("bottom", self.initial.clone()),
        };
        for (name, end) in ENDS.iter().zip(&self.ends) {
            if let End::Given(data) = end {
                law = law.with_boundary(name, data.clone());
            }
        }
        law.in_space_time()
    }
}

fn quantity_names(gas: Option<Euler>) -> &'static [&'static str] {
    if gas.is_some() { &["rho", "u", "p"] } else { &["u"] }
}

fn read_data(
    key: &str,
    formulas: &BTreeMap<String, Typed>,
    names: &Names<Input>,
    gas: Option<Euler>,
) -> Result<Data> {
    let wanted = quantity_names(gas);
    if let Some(name) = formulas.keys().find(|name| !wanted.contains(&name.as_str())) {
        refuse!(format_args!("{key}.{name}") => "this model has no such quantity; it has {}", wanted.join(", "));
    }
    let term = |name: &&str| match formulas.get(*name) {
        Some(formula) => formula.bind(names).at(format_args!("{key}.{name}")),
        None => refuse!(key => "it lacks `{name}`"),
    };
    let terms: Vec<Term<Input>> = wanted.iter().map(term).collect::<Result<_>>()?;
    Ok(Data { key: key.to_owned(), program: Program::new(terms.clone()), terms, gas })
}
