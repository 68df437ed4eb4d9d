//! From the system of a case to a PDE.

use invero_fem::{
    Domain, Field, Pde, PdeBuilder, Point, Scalar, Site, Space, Vec3, VectorExpression, VectorField,
};
use invero_formula::{Equation, Input, Names, Program, Term};
use invero_mesh::Position;
use invero_models::{Conduction, Diffusion, Reaction, Resistivity, Source, Storage, Transport};

use super::declared::Declared;
use super::geometry::Geometry;
use super::job::Job;
use super::sources::PointSource;
use super::vocabulary::{Arguments, Function, Scope, Symbol, constant};
use crate::error::{Blame, Error, Result, refuse};
use crate::schema::{Component, Keyed, Keys, ModelKind, Stabilization, Typed};

/// What the equation is built from, besides the keys.
pub struct Ingredients<'a> {
    pub geometry: &'a Geometry,
    /// One for each state.
    pub spaces: &'a [Space],
    /// The experiments that the equation is for, which it counts from 0.
    pub experiments: &'a [usize],
    pub sources: &'a [PointSource],
    /// Whether the fewest quadrature points that integrate a mass matrix will do.
    pub is_rough: bool,
}

pub fn build(job: &Job<'_>, parts: &Ingredients<'_>) -> Result<(Pde, Declared)> {
    let keys = &job.keys.model;
    let geometry = parts.geometry;
    let mut pde = PdeBuilder::new(geometry.mesh());
    pde.divide(job.divided_team());
    if job.keys.mesh.is_axisymmetric() {
        pde.axisymmetric();
    }
    pde.experiments(parts.experiments.len());
    let state_degree = parts.spaces.iter().map(Space::degree).max().unwrap_or(0);
    let field_degree = job.keys.system.fields.iter().map(|field| field.degree).max().unwrap_or(0);
    let stated_degree = if keys.is_system() { state_degree } else { keys.state_degree };
    let exact =
        2 * stated_degree + field_degree.saturating_sub(1) + usize::from(job.keys.mesh.is_axisymmetric());
    let usual = if parts.is_rough { 2 * state_degree.max(1) } else { exact.max(4) };
    pde.quadrature(keys.quadrature_degree.unwrap_or(usual));

    let declared = Declared::new(&mut pde, &job.keys.system, parts.spaces, geometry, parts.experiments)?;
    let names = declared
        .names(&geometry.vocabulary, if keys.is_typed() { Scope::Equation } else { Scope::SpaceAndTime });
    let mut builder = Builder { case: job.keys, parts, pde, declared, names };
    builder.add_cells()?;
    builder.add_point_sources()?;
    builder.add_boundaries()?;
    builder.add_levels()?;
    builder.set_initial()?;
    let key = if keys.quadrature_degree.is_some() { "model.quadrature_degree" } else { "model" };
    Ok((builder.pde.build().at(key)?, builder.declared))
}

struct Builder<'a> {
    case: &'a Keys,
    parts: &'a Ingredients<'a>,
    pde: PdeBuilder,
    declared: Declared,
    /// Those that the formulas of this kind of model may use.
    names: Names<Input>,
}

impl Builder<'_> {
    fn bound(&self, own: &Keyed) -> Result<Term<Input>> {
        own.formula.bind(&self.names).at(&own.key)
    }

    /// A formula that the case may have, or else a number.
    fn term(&self, own: Option<&Keyed>, default: f64) -> Result<Term<Input>> {
        own.map_or(Ok(Term::number(default)), |own| self.bound(own))
    }

    fn diffusivity(&self, default: f64) -> Result<Term<Input>> {
        let bound = self.case.model.diffusivity.as_ref().map(|formula| formula.bind(&self.names));
        Ok(bound.transpose().at("model.diffusivity")?.unwrap_or(Term::number(default)))
    }

    fn in_scope(&self, formula: &Typed, scope: Scope) -> Result<Term<Input>> {
        Ok(formula.bind(&self.declared.names(&self.parts.geometry.vocabulary, scope))?)
    }

    fn builtin(&self, formula: &str) -> Result<Term<Input>> {
        self.in_scope(&Typed::new(formula), Scope::Equation)
    }

    /// `storage · u̇` of a component.
    fn stored(&self, component: &Component, state: Field) -> Result<Term<Input>> {
        Ok(self.term(component.storage.as_ref(), 1.0)? * Term::input(Input::Rate(state)))
    }

    /// Adds the integrals over the cells.
    fn add_cells(&mut self) -> Result<()> {
        match self.case.model.kind {
            ModelKind::Transport => self.add_transport(),
            ModelKind::Resistivity => {
                let form = Resistivity::new(self.declared.states[0], Program::new([self.builtin("m")?]));
                self.pde.integrate(Domain::Cells, form);
                Ok(())
            }
            _ if self.case.model.is_typed() => self.add_typed(),
            _ => self.add_diffusion(),
        }
    }

    /// Adds the equations of all components as one form, so that what they share is computed once.
    fn add_typed(&mut self) -> Result<()> {
        let mut system: Option<Equation> = None;
        for (component, &state) in self.case.system.components.iter().zip(&self.declared.states) {
            let flux = component.flux.iter().map(|own| self.bound(own)).collect::<Result<Vec<_>>>()?;
            let mut source = self.term(component.source.as_ref(), 0.0)?;
            if self.case.time.is_some() && !component.is_algebraic() {
                source = source - self.stored(component, state)?;
            }
            system = Some(match system {
                Some(earlier) => earlier.and(state, flux, source),
                None => Equation::new(state, flux, source),
            });
        }
        system.into_iter().for_each(|system| self.pde.integrate(Domain::Cells, system));
        Ok(())
    }

    /// Adds one of the kinds whose unknown `m` is a coefficient of diffusion or of reaction.
    fn add_diffusion(&mut self) -> Result<()> {
        let component = &self.case.system.components[0];
        let state = self.declared.states[0];
        match (self.case.model.kind, self.declared.plain_m(&self.case.system)) {
            (ModelKind::Diffusion, Some(m)) => self.pde.integrate(Domain::Cells, Diffusion::new(state, m)),
            (ModelKind::DiffusionCoefficient, Some(m)) => {
                self.pde.integrate(Domain::Cells, Conduction::new(state, m))
            }
            (_, Some(m)) => {
                let diffusivity = Program::new([self.diffusivity(1.0)?]);
                self.pde.integrate(Domain::Cells, Reaction::new(state, diffusivity, m));
            }
            // The ready-made forms take a plain field.
            (kind, None) => {
                let (diffusivity, source) = match kind {
                    ModelKind::Diffusion => (self.builtin("exp(m)")?, Term::number(0.0)),
                    ModelKind::DiffusionCoefficient => (self.builtin("m")?, Term::number(0.0)),
                    _ => (self.diffusivity(1.0)?, self.builtin("-m * u")?),
                };
                let slopes =
                    (0..self.pde.mesh().dimension()).map(|axis| Term::input(Input::Derivative(state, axis)));
                let flux = slopes.map(|slope| diffusivity.clone() * slope);
                self.pde.integrate(Domain::Cells, Equation::new(state, flux, source));
            }
        }
        let source = self.term(component.source.as_ref(), 0.0)?;
        if constant(&source) != Some(0.0) {
            self.pde.integrate(Domain::Cells, Source::new(state, Program::new([source])));
        }
        match (&self.case.time, &component.storage) {
            (Some(_), Some(_)) => {
                let stored = self.stored(component, state)?;
                self.pde.integrate(Domain::Cells, Source::new(state, Program::new([-stored])));
            }
            (Some(_), None) => self.pde.integrate(Domain::Cells, Storage::new(state)),
            (None, _) => {}
        }
        Ok(())
    }

    fn add_transport(&mut self) -> Result<()> {
        let keys = &self.case.model;
        let component = &self.case.system.components[0];
        let velocity = match &self.parts.geometry.wind {
            Some((space, components)) => Velocity::Field(VectorField::new(
                components.iter().map(|own| self.pde.known(space, own.as_slice())),
            )),
            None => {
                let formulas = keys.velocity.iter().flatten().enumerate();
                let terms =
                    formulas.map(|(k, own)| own.bind(&self.names).at(format_args!("model.velocity[{k}]")));
                Velocity::Formulas(Program::new(terms.collect::<Result<Vec<_>>>()?))
            }
        };
        let mut form =
            Transport::new(self.declared.states[0], Program::new([self.diffusivity(0.0)?]), velocity)
                .with_reaction(Program::new([-self.term(component.source.as_ref(), 0.0)?]))
                .with_storage(Program::new([self.term(component.storage.as_ref(), 1.0)?]));
        if keys.stabilization == Some(Stabilization::Gls) {
            form = form.stabilized(self.parts.spaces[0].degree());
        }
        self.pde.integrate(Domain::Cells, form);
        Ok(())
    }

    /// Adds a form at each position that a source has in any experiment, with a signal that is zero in the others.
    fn add_point_sources(&mut self) -> Result<()> {
        for (k, well) in self.case.system.wells.iter().enumerate() {
            let rate = self.term(well.rate.as_ref(), 1.0)?;
            let state = self.declared.states[well.component];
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
                    self.pde.at_point(position, Source::new(state, Program::new([rate.clone()])));
                }
            }
        }
        Ok(())
    }

    fn add_boundaries(&mut self) -> Result<()> {
        let system = &self.case.system;
        let vocabulary = &self.parts.geometry.vocabulary;
        let mesh = self.parts.geometry.mesh();
        let domain = |key: String, name: &str| mesh.boundary(name).map(|_| Domain::boundary(name)).at(key);
        for (component, state) in system.components.iter().zip(self.declared.states.clone()) {
            for condition in &component.neumann {
                let inflow = Program::new([self.bound(&condition.value)?]);
                let boundary = domain(format!("{}.boundary", condition.key), &condition.boundary)?;
                self.pde.integrate(boundary, Source::new(state, inflow));
            }
            for condition in &component.dirichlet {
                let Keyed { key, formula } = &condition.value;
                let value = vocabulary.term(formula, Scope::SpaceAndTime).at(key)?;
                let boundary = domain(format!("{}.boundary", condition.key), &condition.boundary)?;
                if vocabulary.has_variable(&value) || value.inputs().any(Symbol::is_field) {
                    let value = self.in_scope(formula, Scope::SpaceAndTime)?;
                    self.pde.dirichlet_expression(state, boundary, Program::new([value]));
                } else {
                    self.pde.dirichlet(state, boundary, self.at_site(vocabulary.compile(value)));
                }
            }
        }
        for state in &system.states {
            for (k, name) in state.slip.iter().enumerate() {
                let boundary = domain(format!("{}.slip[{k}]", state.key), name)?;
                self.pde.slip(self.declared.vector(state.components.clone()), boundary);
            }
        }
        Ok(())
    }

    /// Fixes each level by a multiplier `λ`: the equation of the state gains `λ v`, and that of `λ` is `∫ (u − value) = 0`,
    /// over the mesh or at one point.
    fn add_levels(&mut self) -> Result<()> {
        for (own, &multiplier) in self.parts.geometry.levels.iter().zip(&self.declared.multipliers) {
            let state = self.declared.states[own.component];
            let value =
                self.in_scope(&own.level.value.formula, Scope::SpaceAndTime).at(&own.level.value.key)?;
            let [level, source] = [state, multiplier].map(|field| Term::input(Input::Value(field)));
            let form = Equation::new(state, [], -source).and(multiplier, [], value - level);
            match own.position {
                Some(position) => self.pde.at_point(position, form),
                None => self.pde.integrate(Domain::Cells, form),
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

    fn set_initial(&mut self) -> Result<()> {
        if !self.case.has_own_names() {
            return self.set_initial_of_u().at("model.initial");
        }
        let vocabulary = &self.parts.geometry.vocabulary;
        for (component, state) in self.case.system.components.iter().zip(self.declared.states.clone()) {
            let Some(Keyed { key, formula }) = &component.initial else { continue };
            let term = vocabulary.term(formula, Scope::Initial).at(key)?;
            if vocabulary.has_variable(&term) || term.inputs().any(Symbol::is_field) {
                let value = self.in_scope(formula, Scope::Initial)?;
                self.pde.initial_expression(state, Program::new([value]));
            } else {
                self.pde.initial(state, self.at_site(vocabulary.compile(term)));
            }
        }
        Ok(())
    }

    /// Sets the initial state of a case with only `u` and `m`. Where its equation has no `m`, that is the unknown field.
    fn set_initial_of_u(&mut self) -> Result<()> {
        let system = &self.case.system;
        let state = self.declared.states[0];
        let vocabulary = &self.parts.geometry.vocabulary;
        let is_m_elsewhere =
            !self.case.model.is_typed() || system.formulas().iter().any(|own| own.formula.mentions("m"));
        let needs_m = self.case.has_field() && !is_m_elsewhere;
        let default = Typed::new(if needs_m { "m" } else { "0" });
        let formula = system.components[0].initial.as_ref().map_or(&default, |own| &own.formula);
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
        let m = self.declared.plain_m(system);
        if formula.mentions("m") {
            let is_shifted = |position: Position, m: f64| {
                let shift = value.with(Arguments { position, fields: &[m], ..Arguments::default() })
                    - value.at(position);
                (shift - m).abs() <= 1e-9 * (1.0 + value.at(position).abs())
            };
            if !self.parts.spaces[0].nodes().iter().all(|&x| is_shifted(x, 0.7) && is_shifted(x, -3.1)) {
                refuse!("it must be m plus a function of position, or leave m out");
            }
        }
        if has_variable || formula.mentions("m") && m.is_none() {
            let value = self.in_scope(formula, Scope::Initial)?;
            self.pde.initial_expression(state, Program::new([value]));
            return Ok(());
        }
        if let Some(m) = m.filter(|_| formula.mentions("m")) {
            self.pde.initial_from(state, m);
        }
        self.pde.initial(state, self.at_site(value));
        Ok(())
    }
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
