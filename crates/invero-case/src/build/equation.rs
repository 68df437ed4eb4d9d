//! The `[model]` table: from its formulas to a PDE.

use invero_fem::{
    Domain, Field, Pde, PdeBuilder, Point, Scalar, Site, Space, Vec3, VectorExpression, VectorField,
};
use invero_formula::{Equation, Input, Names, Program, Term};
use invero_mesh::Position;
use invero_models::{Conduction, Diffusion, Reaction, Resistivity, Source, Storage, Transport};
use invero_solvers::Vector;

use super::field::FieldSpaces;
use super::job::Job;
use super::sources::PointSource;
use super::values::Value;
use super::vocabulary::{Arguments, Function, Scope, Symbol, Vocabulary};
use crate::error::{Blame, Error, Result, refuse};
use crate::schema::{Keys, ModelKind, Stabilization, Typed};

/// A velocity from a file: its space, and the coefficients of each component.
pub type Wind = (Space, Vec<Vector>);

/// What the equation is built from, besides the keys.
pub struct Ingredients<'a> {
    pub state_space: &'a Space,
    pub field: Option<&'a FieldSpaces>,
    /// The experiments that the equation is for, which it counts from 0.
    pub experiments: &'a [usize],
    pub vocabulary: &'a Vocabulary,
    pub sources: &'a [PointSource],
    pub wind: Option<&'a Wind>,
}

/// The fields of the model that the names of a case stand for.
pub struct Fields {
    pub state: Field,
    parameter: Option<Field>,
    /// Where regions are fixed: the mask of the free cells, and the known values.
    fixed: Option<[Field; 2]>,
    columns: Vec<Field>,
    unknowns: Vec<Input>,
    /// None for a plain number.
    values: Vec<Option<Input>>,
}

impl Fields {
    /// Declares the state, then the parameter, which is `m` followed by the constants, and then the values.
    fn declare(pde: &mut PdeBuilder, parts: &Ingredients<'_>) -> Result<Self> {
        let number = Space::number(pde.mesh());
        let state = pde.state(parts.state_space);
        let parameter = parts.field.map(|field| pde.parameter(&field.in_model));
        let mut unknowns = Vec::new();
        for unknown in parts.vocabulary.unknowns.iter() {
            let entry = pde.parameter(&number);
            unknowns.push(if unknown.is_log { Input::Exp(entry) } else { Input::Value(entry) });
        }
        let value = |value: &Value| match *value {
            Value::Number(_) => None,
            // The auxiliary inputs count sigmas from the stated values.
            Value::Uncertain { nominal, sigma } => {
                Some(Input::Affine { field: pde.auxiliary(&number), scale: sigma, offset: nominal })
            }
            Value::Field(ref space, ref values) => Some(Input::Value(pde.known(space, values.as_slice()))),
        };
        let values = parts.vocabulary.values.iter().map(value).collect();

        let mut fixed = None;
        if let Some(own) = parts.field.and_then(|field| field.fixed.as_ref()) {
            let cells = Space::new(pde.mesh(), 0)?;
            fixed = Some([&own.is_free, &own.values].map(|values| pde.known(&cells, values)));
        }
        // A number that is known to be the same in all experiments keeps their operator the same.
        let mut columns = Vec::new();
        for column in &parts.vocabulary.experiments.columns {
            let own: Vec<f64> = parts.experiments.iter().map(|&k| column.values[k]).collect();
            columns.push(match own.iter().all(|&value| value == own[0]) {
                true => pde.known(&number, &own[..1]),
                false => pde.signal(move |_, experiment| own[experiment]),
            });
        }
        Ok(Self { state, parameter, fixed, columns, unknowns, values })
    }

    fn m(&self) -> Field {
        self.parameter.expect("only a case with a field may use m")
    }

    pub fn names(&self, vocabulary: &Vocabulary, scope: Scope) -> Names<Input> {
        vocabulary.names(scope, |symbol| match symbol {
            Symbol::Coordinate(axis) => Input::Coordinate(axis),
            Symbol::Time => Input::Time,
            Symbol::State => Input::Value(self.state),
            Symbol::StateDerivative(axis) => Input::Derivative(self.state, axis),
            Symbol::Normal(axis) => Input::Normal(axis),
            Symbol::Parameter => match self.fixed {
                Some([mask, known]) => Input::Masked { field: self.m(), mask, known },
                None => Input::Value(self.m()),
            },
            Symbol::Column(k) => Input::Value(self.columns[k]),
            Symbol::Unknown(k) => self.unknowns[k],
            Symbol::Value(k) => self.values[k].expect("a plain number is no symbol"),
        })
    }
}

pub fn build(job: &Job<'_>, parts: &Ingredients<'_>) -> Result<(Pde, Fields)> {
    let keys = &job.keys.model;
    let mut pde = PdeBuilder::new(parts.state_space.mesh());
    pde.divide(job.divided_team());
    if job.keys.mesh.is_axisymmetric() {
        pde.axisymmetric();
    }
    let field_degree = parts.field.map_or(0, |field| field.in_model.degree());
    pde.experiments(parts.experiments.len());
    let exact =
        2 * keys.state_degree + field_degree.saturating_sub(1) + usize::from(job.keys.mesh.is_axisymmetric());
    pde.quadrature(keys.quadrature_degree.unwrap_or(exact.max(4)));

    let fields = Fields::declare(&mut pde, parts)?;
    let names =
        fields.names(parts.vocabulary, if keys.is_typed() { Scope::Equation } else { Scope::SpaceAndTime });
    let mut builder = Builder { case: job.keys, parts, pde, fields, names };
    builder.add_cells()?;
    builder.add_point_sources()?;
    builder.add_boundaries()?;
    builder.set_initial().at("model.initial")?;
    let key = if keys.quadrature_degree.is_some() { "model.quadrature_degree" } else { "model" };
    Ok((builder.pde.build().at(key)?, builder.fields))
}

struct Builder<'a> {
    case: &'a Keys,
    parts: &'a Ingredients<'a>,
    pde: PdeBuilder,
    fields: Fields,
    /// Those that the formulas of this kind of model may use.
    names: Names<Input>,
}

impl Builder<'_> {
    /// The formula of a key of `[model]`, or else a number.
    fn term(&self, key: &str, formula: &Option<Typed>, default: f64) -> Result<Term<Input>> {
        let bound = formula.as_ref().map(|formula| formula.bind(&self.names)).transpose();
        Ok(bound.at(format_args!("model.{key}"))?.unwrap_or(Term::number(default)))
    }

    fn components(&self, key: &str, formulas: &Option<Vec<Typed>>) -> Result<Vec<Term<Input>>> {
        let formulas = formulas.iter().flatten().enumerate();
        formulas.map(|(k, formula)| formula.bind(&self.names).at(format_args!("model.{key}[{k}]"))).collect()
    }

    fn builtin(&self, formula: &str) -> Result<Term<Input>> {
        Ok(Typed::new(formula).bind(&self.fields.names(self.parts.vocabulary, Scope::Equation))?)
    }

    /// Adds `−∇·(diffusivity ∇u) = source`.
    fn add_diffusion(&mut self, diffusivity: Term<Input>, source: Term<Input>) {
        let state = self.fields.state;
        let slopes = (0..self.pde.mesh().dimension()).map(|axis| Term::input(Input::Derivative(state, axis)));
        self.pde.integrate(
            Domain::Cells,
            Equation::new(state, slopes.map(|slope| diffusivity.clone() * slope), source),
        );
    }

    /// Adds the integrals over the cells.
    fn add_cells(&mut self) -> Result<()> {
        let keys = &self.case.model;
        let state = self.fields.state;
        let source = self.term("source", &keys.source, 0.0)?;
        let storage = self.term("storage", &keys.storage, 1.0)?;
        let stored = storage.clone() * Term::input(Input::Rate(state));
        match keys.kind {
            ModelKind::Formula => {
                let source = if self.case.time.is_some() { source - stored } else { source };
                self.pde.integrate(
                    Domain::Cells,
                    Equation::new(state, self.components("flux", &keys.flux)?, source),
                );
                return Ok(());
            }
            ModelKind::Transport => return self.add_transport(storage, source),
            ModelKind::Resistivity => {
                self.pde
                    .integrate(Domain::Cells, Resistivity::new(state, Program::new([self.builtin("m")?])));
                return Ok(());
            }
            // The ready-made forms take a plain field.
            kind if self.fields.fixed.is_some() => match kind {
                ModelKind::Diffusion => self.add_diffusion(self.builtin("exp(m)")?, Term::number(0.0)),
                ModelKind::DiffusionCoefficient => self.add_diffusion(self.builtin("m")?, Term::number(0.0)),
                _ => self.add_diffusion(
                    self.term("diffusivity", &keys.diffusivity, 1.0)?,
                    self.builtin("-m * u")?,
                ),
            },
            ModelKind::Diffusion => self.pde.integrate(Domain::Cells, Diffusion::new(state, self.fields.m())),
            ModelKind::DiffusionCoefficient => {
                self.pde.integrate(Domain::Cells, Conduction::new(state, self.fields.m()))
            }
            ModelKind::ReactionCoefficient => {
                let diffusivity = Program::new([self.term("diffusivity", &keys.diffusivity, 1.0)?]);
                self.pde.integrate(Domain::Cells, Reaction::new(state, diffusivity, self.fields.m()));
            }
        }
        if constant(&source) != Some(0.0) {
            self.pde.integrate(Domain::Cells, Source::new(state, Program::new([source])));
        }
        match (&self.case.time, &keys.storage) {
            (Some(_), Some(_)) => {
                self.pde.integrate(Domain::Cells, Source::new(state, Program::new([-stored])))
            }
            (Some(_), None) => self.pde.integrate(Domain::Cells, Storage::new(state)),
            (None, _) => {}
        }
        Ok(())
    }

    fn add_transport(&mut self, storage: Term<Input>, source: Term<Input>) -> Result<()> {
        let keys = &self.case.model;
        let velocity = match self.parts.wind {
            Some((space, components)) => Velocity::Field(VectorField::new(
                components.iter().map(|own| self.pde.known(space, own.as_slice())),
            )),
            None => Velocity::Formulas(Program::new(self.components("velocity", &keys.velocity)?)),
        };
        let diffusivity = Program::new([self.term("diffusivity", &keys.diffusivity, 0.0)?]);
        let mut form = Transport::new(self.fields.state, diffusivity, velocity)
            .with_reaction(Program::new([-source]))
            .with_storage(Program::new([storage]));
        if keys.stabilization == Some(Stabilization::Gls) {
            form = form.stabilized(self.parts.state_space.degree());
        }
        self.pde.integrate(Domain::Cells, form);
        Ok(())
    }

    /// Adds a form at each position that a source has in any experiment, with a signal that is zero in the others.
    fn add_point_sources(&mut self) -> Result<()> {
        for (k, keys) in self.case.model.sources.iter().enumerate() {
            let rate = self.term(&format!("sources[{k}].rate"), &keys.rate, 1.0)?;
            let of_entry = |&experiment: &usize| {
                self.parts.sources.iter().find(|own| own.entry == k && own.experiment == experiment)
            };
            let sources: Vec<&PointSource> = self.parts.experiments.iter().filter_map(of_entry).collect();
            for (first, source) in sources.iter().enumerate() {
                let is_here: Vec<bool> =
                    sources.iter().map(|own| own.positions == source.positions).collect();
                if is_here[..first].contains(&true) {
                    continue;
                }
                let mut rate = rate.clone();
                if source.schedule.is_some() || is_here.contains(&false) {
                    let schedules: Vec<_> = sources.iter().map(|own| own.schedule.clone()).collect();
                    let signal = self.pde.signal(move |time, experiment| {
                        f64::from(is_here[experiment])
                            * schedules[experiment].as_ref().map_or(1.0, |own| own.factor(time))
                    });
                    rate = rate * Term::input(Input::Value(signal));
                }
                for &position in &source.positions {
                    self.pde.at_point(position, Source::new(self.fields.state, Program::new([rate.clone()])));
                }
            }
        }
        Ok(())
    }

    fn add_boundaries(&mut self) -> Result<()> {
        let state = self.fields.state;
        let vocabulary = self.parts.vocabulary;
        let mesh = self.parts.state_space.mesh();
        let domain = |key: &str, name: &str| {
            mesh.boundary(name).map(|_| Domain::boundary(name)).at(format_args!("{key}.boundary"))
        };
        for (k, condition) in self.case.model.neumann.iter().enumerate() {
            let key = format!("model.neumann[{k}]");
            let inflow = condition.value.bind(&self.names).at(format_args!("{key}.value"))?;
            self.pde
                .integrate(domain(&key, &condition.boundary)?, Source::new(state, Program::new([inflow])));
        }
        for (k, condition) in self.case.model.dirichlet.iter().enumerate() {
            let key = format!("model.dirichlet[{k}]");
            let value =
                vocabulary.term(&condition.value, Scope::SpaceAndTime).at(format_args!("{key}.value"))?;
            let boundary = domain(&key, &condition.boundary)?;
            if vocabulary.has_variable(&value) {
                let value = condition.value.bind(&self.fields.names(vocabulary, Scope::SpaceAndTime))?;
                self.pde.dirichlet_expression(state, boundary, Program::new([value]));
            } else {
                let value = vocabulary.compile(value);
                self.pde.dirichlet(state, boundary, self.at_site(value));
            }
        }
        Ok(())
    }

    fn at_site(&self, value: Function) -> impl Fn(&Site) -> f64 + use<> {
        let experiments = self.parts.experiments.to_vec();
        move |site| {
            let experiment = experiments[site.experiment];
            value.with(Arguments {
                position: site.position,
                time: site.time,
                experiment,
                ..Arguments::default()
            })
        }
    }

    /// Sets the initial state. Where the equation has no `m`, the initial state is the unknown field.
    fn set_initial(&mut self) -> Result<()> {
        let keys = &self.case.model;
        let state = self.fields.state;
        let vocabulary = self.parts.vocabulary;
        let is_m_elsewhere =
            !keys.is_typed() || keys.formulas().iter().any(|formula| formula.1.mentions("m"));
        let needs_m = self.case.has_field() && !is_m_elsewhere;
        let default = Typed::new(if needs_m { "m" } else { "0" });
        let formula = keys.initial.as_ref().unwrap_or(&default);
        let term = vocabulary.term(formula, Scope::Initial)?;
        let has_effect = self.case.time.as_ref().is_some_and(|time| !time.periodic);
        if needs_m && !(formula.mentions("m") && has_effect) {
            let error = Error::invalid(
                "nothing depends on m: use it in a formula of the equation, or as the initial state of a case with [time]",
            );
            return Err(if self.case.unknowns.is_empty() {
                error.at("model")
            } else {
                error.at("prior").with_advice("constants alone need no [prior] table")
            });
        }

        let has_variable = vocabulary.has_variable(&term);
        let value = vocabulary.compile(term);
        if formula.mentions("m") {
            let is_shifted = |position: Position, m: f64| {
                let shift =
                    value.with(Arguments { position, m, ..Arguments::default() }) - value.at(position);
                (shift - m).abs() <= 1e-9 * (1.0 + value.at(position).abs())
            };
            if !self.parts.state_space.nodes().iter().all(|&x| is_shifted(x, 0.7) && is_shifted(x, -3.1)) {
                refuse!("it must be m plus a function of position, or leave m out");
            }
        }
        if has_variable || formula.mentions("m") && self.fields.fixed.is_some() {
            let value = formula.bind(&self.fields.names(vocabulary, Scope::Initial))?;
            self.pde.initial_expression(state, Program::new([value]));
            return Ok(());
        }
        if formula.mentions("m") {
            self.pde.initial_from(state, self.fields.m());
        }
        self.pde.initial(state, self.at_site(value));
        Ok(())
    }
}

/// The value of a term that has no inputs.
pub fn constant<T: Copy + PartialEq>(term: &Term<T>) -> Option<f64> {
    term.inputs().next().is_none().then(|| Program::new([term.clone()]).value(|_| 0.0))
}

enum Velocity {
    Formulas(Program<Input>),
    Field(VectorField),
}

impl VectorExpression for Velocity {
    #[inline(always)]
    fn evaluate<S: Scalar>(&self, at: &Point<S>) -> Vec3<S> {
        match self {
            Self::Formulas(formulas) => VectorExpression::evaluate(formulas, at),
            Self::Field(field) => at.vector(*field),
        }
    }
}
