//! The names that the formulas of a case may use, and where.

use std::sync::Arc;

use invero_formula::{Names, Program, Term, is_reserved};
use invero_mesh::Position;

use super::experiments::{Experiments, is_axis};
use super::unknowns::Unknown;
use super::values::Value;
use crate::error::{Blame, Result, refuse};
use crate::schema::{Keyed, Keys, Typed};

/// What a name stands for, before there is a model.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Symbol {
    Coordinate(usize),
    Time,
    /// A component of the system.
    State(usize),
    /// Its derivative along an axis.
    StateDerivative(usize, usize),
    /// Its derivative in time.
    StateRate(usize),
    /// A component of the outward normal.
    Normal(usize),
    /// An unknown field.
    Field(usize),
    /// An entry of `[values]` that is not a plain number.
    Value(usize),
    Unknown(usize),
    /// A column of the experiments.
    Column(usize),
}

impl Symbol {
    pub fn is_field(self) -> bool {
        matches!(self, Self::Field(_))
    }

    /// The component that it is, or is a derivative of.
    pub fn component(self) -> Option<usize> {
        match self {
            Self::State(k) | Self::StateDerivative(k, _) | Self::StateRate(k) => Some(k),
            _ => None,
        }
    }
}

/// Where a formula stands, which decides the names that it may use.
#[derive(Clone, Copy, PartialEq)]
pub enum Scope {
    /// A time at which a source is switched.
    Number,
    /// A start or a bound of a run with no prior.
    Position,
    /// A coefficient of the prior.
    Prior,
    PriorMean,
    Initial,
    /// A Dirichlet value, or a formula of a ready-made model.
    SpaceAndTime,
    /// A formula of a typed equation, or of a prediction.
    Equation,
}

pub struct Vocabulary {
    /// Every name but those of the plain numbers.
    symbols: Vec<(String, Symbol)>,
    numbers: Vec<(String, f64)>,
    /// What the axes are called, as a list in words.
    axes: String,
    /// Names with no meaning, each with the reason.
    barred: Vec<(String, String)>,
    /// Whether the case names its own fields, which may then stand in any formula of the model.
    has_own_names: bool,
    pub values: Arc<[Value]>,
    pub unknowns: Arc<[Unknown]>,
    pub experiments: Arc<Experiments>,
}

impl Vocabulary {
    pub fn new(
        keys: &Keys,
        values: Vec<Value>,
        unknowns: Vec<Unknown>,
        experiments: Experiments,
    ) -> Result<Self> {
        let named: Vec<&str> = keys.mesh.axes().into_iter().filter(|name| !name.is_empty()).collect();
        let mut this = Self {
            symbols: vec![("t".to_owned(), Symbol::Time)],
            numbers: Vec::new(),
            axes: named.join(", "),
            barred: Vec::new(),
            has_own_names: keys.has_own_names(),
            values: values.into(),
            unknowns: unknowns.into(),
            experiments: Arc::new(experiments),
        };
        this.add_system(keys)?;
        for (k, name) in keys.values.keys().enumerate() {
            this.check_new(&format!("values.{name}"), name)?;
            match this.values[k] {
                Value::Number(number) => this.numbers.push((name.clone(), number)),
                _ => this.symbols.push((name.clone(), Symbol::Value(k))),
            }
        }
        for (k, name) in keys.unknowns.keys().enumerate() {
            let key = format!("unknowns.{name}");
            if keys.values.contains_key(name) {
                refuse!(key => "{name} is in [values] too; it is either known or unknown");
            }
            this.add(&key, name, Symbol::Unknown(k))?;
        }
        let columns = this.experiments.columns.iter().enumerate().filter(|(_, own)| !is_axis(&own.name));
        this.symbols.extend(columns.map(|(k, own)| (own.name.clone(), Symbol::Column(k))));

        // A fault in a named formula or a coefficient is found under its own key, before it is met where that is used.
        let definitions = keys.system.definitions.iter().take(keys.formulas.len()).map(|own| &own.1);
        for Keyed { key, formula } in definitions.chain(&keys.system.coefficients) {
            this.term(formula, Scope::Equation).at(key)?;
        }
        Ok(this)
    }

    /// Adds the axes, the states and the fields, and reserves the named formulas.
    fn add_system(&mut self, keys: &Keys) -> Result<()> {
        let system = &keys.system;
        let mut axes: Vec<(&str, usize)> =
            keys.mesh.axes().into_iter().zip(0..).filter(|own| !own.0.is_empty()).collect();
        match keys.mesh.upright {
            _ if keys.mesh.is_axisymmetric() => axes.extend([("x", 0), ("y", 1)]),
            Some(upright) if upright.names[1] == "y" => axes.push(("z", 1)),
            Some(upright) => {
                let reason = format!("the mesh lies in the plane of {} and z", upright.names[0]);
                self.barred.push((["y", "x"][upright.along].to_owned(), reason));
            }
            None => {}
        }
        // A state may take the name of an axis that the mesh lacks, or that of the normal.
        let is_state = |name: &str| system.states.iter().any(|state| state.name == name);
        axes.retain(|&(name, axis)| axis < system.dimension || !is_state(name));
        for &(name, axis) in &axes {
            self.symbols.push((name.to_owned(), Symbol::Coordinate(axis)));
            let normal = if is_state("n") { "normal" } else { "n" };
            self.symbols.push((format!("{normal}_{name}"), Symbol::Normal(axis)));
        }

        for state in &system.states {
            if state.is_vector {
                let first = &system.components[state.components.start].name;
                self.reserve(
                    &state.key,
                    &state.name,
                    format!("{} is a vector; name a component, such as {first}", state.name),
                )?;
            }
            for k in state.components.clone() {
                let name = &system.components[k].name;
                self.add(&state.key, name, Symbol::State(k))?;
                for &(letter, axis) in &axes {
                    self.add(&state.key, &format!("{name}_{letter}"), Symbol::StateDerivative(k, axis))?;
                }
                if keys.model.is_system() {
                    self.add(&state.key, &format!("{name}_t"), Symbol::StateRate(k))?;
                }
            }
        }
        for (k, field) in system.fields.iter().enumerate() {
            self.add(
                if field.key == "model" { &field.prior_key } else { &field.key },
                &field.name,
                Symbol::Field(k),
            )?;
        }
        if !self.has_own_names && system.fields.is_empty() {
            self.reserve("model", "m", "m is the unknown field, which needs a [prior] table".into())?;
        }
        // Those of the kind go first, so that the case's own are blamed for a clash.
        for (name, own) in system.definitions.iter().rev() {
            self.reserve(&own.key, name, format!("{name} is a named formula, and cannot stand here"))?;
        }
        Ok(())
    }

    fn add(&mut self, key: &str, name: &str, symbol: Symbol) -> Result<()> {
        self.check_new(key, name).map(|()| self.symbols.push((name.to_owned(), symbol)))
    }

    fn reserve(&mut self, key: &str, name: &str, reason: String) -> Result<()> {
        self.check_new(key, name).map(|()| self.barred.push((name.to_owned(), reason)))
    }

    fn check_new(&self, key: &str, name: &str) -> Result<()> {
        let mut known = self.symbols.iter().map(|own| &own.0).chain(self.barred.iter().map(|own| &own.0));
        if is_reserved(name) || known.any(|known| known == name) {
            refuse!(key => "{name} already has a meaning in formulas");
        } else if !name.starts_with(char::is_alphabetic)
            || !name.chars().all(|c| c.is_alphanumeric() || c == '_')
        {
            refuse!(key => "{name:?} must be a letter followed by letters, digits and underscores");
        }
        Ok(())
    }

    /// Why a formula in `scope` cannot use the name, if it cannot.
    fn objection(&self, scope: Scope, name: &str, symbol: Symbol) -> Option<String> {
        use Scope::{Equation, Initial, Number, Position, Prior, PriorMean, SpaceAndTime};
        let is_allowed = match (symbol, scope) {
            (Symbol::Value(k), Prior | PriorMean) if matches!(self.values[k], Value::Uncertain { .. }) => {
                return Some(format!("{name} is uncertain, and so can stand only in the model"));
            }
            (Symbol::Unknown(_), Prior) => {
                return Some(format!(
                    "{name} is an unknown, and of the prior only the mean can depend on one"
                ));
            }
            (Symbol::Column(_), Position | Prior | PriorMean) => {
                return Some(format!("{name} belongs to an experiment, but this holds for all of them"));
            }
            (Symbol::Column(_), _) => true,
            (_, Number) => {
                return Some(format!("this must be a known number, so it cannot depend on {name}"));
            }
            (Symbol::Coordinate(_) | Symbol::Value(_) | Symbol::Unknown(_), _) | (_, Equation) => true,
            (Symbol::Time, SpaceAndTime) | (Symbol::Field(_), Initial) => true,
            (Symbol::Field(_), SpaceAndTime) => self.has_own_names,
            _ => false,
        };
        let allowed = match scope {
            Initial if self.has_own_names => format!("{} and the fields", self.axes),
            SpaceAndTime if self.has_own_names => format!("{}, t and the fields", self.axes),
            Initial => format!("{} and m", self.axes),
            SpaceAndTime => format!("{} and t", self.axes),
            Number | Position | Prior | PriorMean | Equation => self
                .axes
                .rsplit_once(", ")
                .map_or(self.axes.clone(), |(first, last)| format!("{first} and {last}")),
        };
        (!is_allowed).then(|| format!("this formula can depend on {allowed} only"))
    }

    /// The table of names for `scope`, in which each symbol stands for its `meaning`.
    pub fn names<T: Copy>(&self, scope: Scope, meaning: impl Fn(Symbol) -> T) -> Names<T> {
        let mut names = Names::new();
        self.barred.iter().for_each(|(name, reason)| names.forbid(name, reason));
        self.numbers.iter().for_each(|(name, number)| names.number(name, *number));
        for (name, symbol) in &self.symbols {
            match self.objection(scope, name, *symbol) {
                Some(reason) => names.forbid(name, &reason),
                None => names.input(name, meaning(*symbol)),
            }
        }
        names
    }

    pub fn term(&self, formula: &Typed, scope: Scope) -> Result<Term<Symbol>> {
        Ok(formula.bind(&self.names(scope, |symbol| symbol))?)
    }

    /// The formula as a function of plain numbers.
    pub fn function(&self, formula: &Typed, scope: Scope) -> Result<Function> {
        self.term(formula, scope).map(|term| self.compile(term))
    }

    pub fn compile(&self, term: Term<Symbol>) -> Function {
        Function {
            program: Program::new([term]),
            values: self.values.clone(),
            unknowns: self.unknowns.clone(),
            experiments: self.experiments.clone(),
        }
    }

    /// Whether the term has a constant that the model is differentiated against.
    pub fn has_variable(&self, term: &Term<Symbol>) -> bool {
        term.inputs().any(|symbol| match symbol {
            Symbol::Value(k) => matches!(self.values[k], Value::Uncertain { .. }),
            other => matches!(other, Symbol::Unknown(_)),
        })
    }
}

/// The value of a term that has no inputs.
pub fn constant<T: Copy + PartialEq>(term: &Term<T>) -> Option<f64> {
    term.inputs().next().is_none().then(|| Program::new([term.clone()]).value(|_| 0.0))
}

/// A formula that is evaluated outside the model. Uncertain constants have their nominal values.
pub struct Function {
    program: Program<Symbol>,
    values: Arc<[Value]>,
    unknowns: Arc<[Unknown]>,
    experiments: Arc<Experiments>,
}

/// Where a [`Function`] is evaluated.
#[derive(Clone, Copy, Default)]
pub struct Arguments<'a> {
    pub position: Position,
    pub time: f64,
    pub experiment: usize,
    /// The value of each field and of each component. Those that are missing are zero.
    pub fields: &'a [f64],
    pub states: &'a [f64],
    /// One component, with what is added to its value, and with its gradient. The others have none.
    pub component: usize,
    pub change: f64,
    pub gradient: Position,
    /// The unknowns' entries of the parameter. With none, they have their guesses.
    pub entries: &'a [f64],
}

impl Function {
    pub fn at(&self, position: Position) -> f64 {
        self.with(Arguments { position, ..Arguments::default() })
    }

    pub fn with(&self, at: Arguments<'_>) -> f64 {
        self.program.value(|symbol| match symbol {
            Symbol::Coordinate(axis) => at.position[axis],
            Symbol::Time => at.time,
            Symbol::Field(k) => at.fields.get(k).copied().unwrap_or(0.0),
            Symbol::Unknown(k) => {
                self.unknowns[k].value(at.entries.get(k).copied().unwrap_or(self.unknowns[k].guess))
            }
            Symbol::Value(k) => match &self.values[k] {
                Value::Number(number) | Value::Uncertain { nominal: number, .. } => *number,
                Value::Field(space, values) => {
                    space.value_at(values.as_slice(), at.position).unwrap_or(f64::NAN)
                }
            },
            Symbol::Column(k) => self.experiments.columns[k].values[at.experiment],
            Symbol::State(k) => {
                at.states.get(k).unwrap_or(&0.0) + if k == at.component { at.change } else { 0.0 }
            }
            Symbol::StateDerivative(k, axis) if k == at.component => at.gradient[axis],
            Symbol::StateDerivative(..) | Symbol::StateRate(_) | Symbol::Normal(_) => 0.0,
        })
    }
}
