//! The names that the formulas of a case may use, and where.

use std::sync::Arc;

use invero_formula::{Names, Program, Term, is_reserved};
use invero_mesh::Position;

use super::experiments::{Experiments, is_axis};
use super::unknowns::Unknown;
use super::values::Value;
use crate::error::{Result, refuse};
use crate::schema::{Keys, Typed};

/// What a name stands for, before there is a model.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Symbol {
    Coordinate(usize),
    Time,
    State,
    StateDerivative(usize),
    /// A component of the outward normal.
    Normal(usize),
    /// The field `m`.
    Parameter,
    /// An entry of `[values]` that is not a plain number.
    Value(usize),
    Unknown(usize),
    /// A column of the experiments.
    Column(usize),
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
    axes: &'static str,
    has_field: bool,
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
        let is_axisymmetric = keys.mesh.is_axisymmetric();
        let axes: &[(&str, usize)] = if is_axisymmetric {
            &[("x", 0), ("y", 1), ("r", 0), ("z", 1)]
        } else {
            &[("x", 0), ("y", 1), ("z", 2)]
        };
        let mut symbols = vec![
            ("t".to_owned(), Symbol::Time),
            ("u".to_owned(), Symbol::State),
            ("m".to_owned(), Symbol::Parameter),
        ];
        for &(name, axis) in axes {
            symbols.push((name.to_owned(), Symbol::Coordinate(axis)));
            symbols.push((format!("u_{name}"), Symbol::StateDerivative(axis)));
            symbols.push((format!("n_{name}"), Symbol::Normal(axis)));
        }
        let mut this = Self {
            symbols,
            numbers: Vec::new(),
            axes: if is_axisymmetric { "r, z" } else { "x, y, z" },
            has_field: keys.has_field(),
            values: values.into(),
            unknowns: unknowns.into(),
            experiments: Arc::new(experiments),
        };
        for (k, name) in keys.values.keys().enumerate() {
            this.check_new("values", name)?;
            match this.values[k] {
                Value::Number(number) => this.numbers.push((name.clone(), number)),
                _ => this.symbols.push((name.clone(), Symbol::Value(k))),
            }
        }
        for (k, name) in keys.unknowns.keys().enumerate() {
            if keys.values.contains_key(name) {
                refuse!(format_args!("unknowns.{name}") => "{name} is in [values] too; it is either known or unknown");
            }
            this.check_new("unknowns", name)?;
            this.symbols.push((name.clone(), Symbol::Unknown(k)));
        }
        let columns = this.experiments.columns.iter().enumerate().filter(|(_, own)| !is_axis(&own.name));
        this.symbols.extend(columns.map(|(k, own)| (own.name.clone(), Symbol::Column(k))));
        Ok(this)
    }

    fn check_new(&self, table: &str, name: &str) -> Result<()> {
        let key = format_args!("{table}.{name}");
        if is_reserved(name) || self.symbols.iter().any(|known| known.0 == name) {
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
            (Symbol::Parameter, _) if !self.has_field => {
                return Some("m is the unknown field, which needs a [prior] table".into());
            }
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
            (Symbol::Time, SpaceAndTime) | (Symbol::Parameter, Initial) => true,
            _ => false,
        };
        let allowed = match scope {
            Initial => format!("{} and m", self.axes),
            SpaceAndTime => format!("{} and t", self.axes),
            Number | Position | Prior | PriorMean | Equation => self.axes.replace(", z", " and z"),
        };
        (!is_allowed).then(|| format!("this formula can depend on {allowed} only"))
    }

    /// The table of names for `scope`, in which each symbol stands for its `meaning`.
    pub fn names<T: Copy>(&self, scope: Scope, meaning: impl Fn(Symbol) -> T) -> Names<T> {
        let mut names = Names::new();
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
    pub m: f64,
    pub state: f64,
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
            Symbol::Parameter => at.m,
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
            Symbol::State => at.state,
            Symbol::StateDerivative(axis) => at.gradient[axis],
            Symbol::Normal(_) => 0.0,
        })
    }
}
