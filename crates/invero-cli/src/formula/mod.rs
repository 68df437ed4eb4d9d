//! Formulas typed in a case file.

mod parse;
mod program;

use std::fmt;
use std::sync::Arc;

use invero::prelude::{Position, Space, Vector};
pub use parse::declare;
pub use program::{Compiled, Fields, Program};
use serde::de::{self, Deserialize, Deserializer, Visitor};
use serde::{Serialize, Serializer};

use crate::failure::{Failure, Result};

/// The most entries of `[values]`.
pub const MOST_VALUES: usize = 32;

/// The space and the coefficients of each entry of `[values]`.
pub type Values = Arc<[(Space, Vector)]>;

/// A name that stands for something known at a point.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Input {
    Coordinate(usize),
    Time,
    State,
    StateDerivative(usize),
    /// A component of the outward normal, which is zero off the boundary.
    Normal(usize),
    Parameter,
    /// An entry of `[values]`, counted in the order of their names.
    Value(usize),
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Unary {
    Negate,
    Exp,
    Ln,
    Sqrt,
    Sin,
    Cos,
    Tan,
    Sinh,
    Cosh,
    Tanh,
    Atan,
    Abs,
    Step,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Binary {
    Add,
    Subtract,
    Multiply,
    Divide,
    Power,
    Min,
    Max,
}

/// One item of a formula in postfix order.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Item {
    Number(f64),
    /// With the character at which its name starts.
    Input(Input, usize),
    Unary(Unary),
    Binary(Binary),
}

/// What the names in a formula may refer to.
#[derive(Clone, Copy)]
pub enum Scope {
    Space,
    SpaceAndTime,
    Fields,
}

/// A parsed formula. In a case file it is a string or a plain number.
#[derive(Clone, Debug)]
pub struct Formula {
    text: String,
    items: Vec<Item>,
}

impl Formula {
    pub fn parse(text: &str) -> Result<Self> {
        Ok(Self {
            text: text.to_owned(),
            items: parse::parse(text).map_err(|(at, problem)| point_at(text, at, &problem))?,
        })
    }

    /// The formula, once it is known to use only the names of `scope`.
    pub fn within(&self, scope: Scope) -> Result<&Self> {
        match scope {
            Scope::Space => self.only(|input| matches!(input, Input::Coordinate(_)), "x, y and z"),
            Scope::SpaceAndTime => {
                self.only(|input| matches!(input, Input::Coordinate(_) | Input::Time), "x, y, z and t")
            }
            Scope::Fields => Ok(self),
        }
    }

    /// The formula as a function of position and time.
    pub fn function(
        &self,
        scope: Scope,
        values: &Values,
    ) -> Result<impl Fn(Position, f64) -> f64 + Send + Sync + use<>> {
        self.within(scope).map(|this| this.evaluator(values.clone()))
    }

    /// Whether it has a name that `is_wanted`.
    pub fn reads(&self, is_wanted: impl Fn(Input) -> bool) -> bool {
        self.items.iter().any(|item| matches!(*item, Item::Input(input, _) if is_wanted(input)))
    }

    /// The formula as a function of position and of `m`.
    pub fn of_parameter(
        &self,
        values: &Values,
    ) -> Result<impl Fn(Position, f64) -> f64 + Send + Sync + use<>> {
        self.only(|input| matches!(input, Input::Coordinate(_) | Input::Parameter), "x, y, z and m")?;
        Ok(self.evaluator(values.clone()))
    }

    /// The formula of position and of one other name.
    fn evaluator(&self, values: Values) -> impl Fn(Position, f64) -> f64 + Send + Sync + use<> {
        let program = Program::new(&[self]);
        move |position: Position, other: f64| {
            let mut value = [0.0];
            program.run(
                |input| match input {
                    Input::Coordinate(axis) => position[axis],
                    Input::Value(k) if values[k].1.len() == 1 => values[k].1[0],
                    Input::Value(k) => {
                        values[k].0.value_at(values[k].1.as_slice(), position).unwrap_or(f64::NAN)
                    }
                    _ => other,
                },
                &mut value,
            );
            value[0]
        }
    }

    fn only(&self, is_allowed: impl Fn(Input) -> bool, names: &str) -> Result<&Self> {
        match self.items.iter().find(|item| matches!(**item, Item::Input(input, _) if !is_allowed(input) && !matches!(input, Input::Value(_)))) {
            Some(&Item::Input(_, at)) => {
                Err(point_at(&self.text, at, &format!("this formula can depend on {names} only")))
            }
            _ => Ok(self),
        }
    }

    pub fn is_zero(&self) -> bool {
        self.constant() == Some(0.0)
    }

    /// Its value, if it has no names.
    pub fn constant(&self) -> Option<f64> {
        (!self.reads(|_| true)).then(|| self.evaluator(Values::default())([0.0; 3], 0.0))
    }

    pub fn negated(&self) -> Self {
        Self { text: self.text.clone(), items: [&self.items[..], &[Item::Unary(Unary::Negate)]].concat() }
    }
}

fn point_at(text: &str, at: usize, problem: &str) -> Failure {
    let shown = text.replace(char::is_whitespace, " ");
    Failure::input(format!(
        "{problem}, at character {} of the formula\n    {shown}\n    {}^",
        at + 1,
        " ".repeat(at)
    ))
}

impl Serialize for Formula {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self.text.parse::<f64>() {
            Ok(number) => serializer.serialize_f64(number),
            Err(_) => serializer.serialize_str(&self.text),
        }
    }
}

impl<'de> Deserialize<'de> for Formula {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Either;
        impl Visitor<'_> for Either {
            type Value = Formula;
            fn expecting(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
                out.write_str("a number, or a formula in quotes")
            }
            fn visit_str<E: de::Error>(self, text: &str) -> Result<Formula, E> {
                Formula::parse(text).map_err(E::custom)
            }
            fn visit_f64<E: de::Error>(self, number: f64) -> Result<Formula, E> {
                if !number.is_finite() {
                    return Err(E::custom(format!("{number} is not a finite number")));
                }
                self.visit_str(&format!("{number:?}"))
            }
            fn visit_i64<E: de::Error>(self, number: i64) -> Result<Formula, E> {
                self.visit_str(&number.to_string())
            }
        }
        deserializer.deserialize_any(Either)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn formulas_follow_the_rules_of_arithmetic() {
        let cases = [
            ("-2^2", -4.0),
            ("2^3^2", 512.0),
            ("2^-1 + 2**2", 4.5),
            ("1 - 2 - 3", -4.0),
            ("8 / 4 / 2 * -3", -3.0),
            ("(x - 5)^2 * y", 27.0),
            ("(x - 5)^3 + x^0.5 * sqrt(x) + x^y", -17.0),
            ("1.5e-1 * 1E1 + .5 + 2.", 4.0),
            ("min(x, y) + max(z, t) + abs(-x) + step(x) + step(-x)", 10.0),
            ("log(exp(x)) + cos(pi) + tan(atan(y)) + sin(0)", 4.0),
            ("cosh(x)^2 - sinh(x)^2 + tanh(0)", 1.0),
            ("x \u{2212} 1", 1.0),
        ];
        for (text, expected) in cases {
            let found = Formula::parse(text)
                .unwrap()
                .function(Scope::SpaceAndTime, &Values::default())
                .unwrap()([2.0, 3.0, 4.0], 5.0);
            assert!((found - expected).abs() < 1e-13, "{text} is {found}");
        }
    }

    proptest::proptest! {
        #![proptest_config(proptest::test_runner::Config { cases: 3000, rng_seed: proptest::test_runner::RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

        #[test]
        fn a_damaged_formula_is_an_error_or_a_function(at in 0..38_usize, cut in 0..4_usize, added in "[-+*/^(),.e0-9 xyπ−]{0,4}") {
            let whole = "2.5e-1*exp(-(x - 0.3)^2/0.05) + min(y, -t)  ";
            match Formula::parse(&format!("{}{added}{}", &whole[..at], &whole[at + cut..])) {
                Ok(formula) => _ = formula.function(Scope::Fields, &Values::default()).unwrap()([0.5; 3], 1.0),
                Err(failure) => proptest::prop_assert!(failure.to_string().contains("at character")),
            }
        }
    }

    #[test]
    fn long_formulas_work_and_deep_ones_are_refused() {
        let sum: Vec<String> = (1..=500).map(|k| format!("{k}*x")).collect();
        assert_eq!(
            Formula::parse(&sum.join("+")).unwrap().function(Scope::Space, &Values::default()).unwrap()(
                [2.0; 3], 0.0
            ),
            250_500.0
        );
        for opening in ["(", "-", "2^", "sin("] {
            assert!(Formula::parse(&opening.repeat(3000)).unwrap_err().to_string().contains("nested"));
        }
    }

    #[test]
    fn errors_point_at_the_character() {
        let cases = [
            ("1 + * 2", 5, "expected a number"),
            ("2x", 2, "operator"),
            ("(1 + x", 7, "`)`"),
            ("x + sqr(y)", 5, "did you mean `sqrt`"),
            ("min(x)", 6, "`,`"),
            ("1,5", 2, "decimal"),
            ("", 1, "expected a number"),
            ("1e999", 1, "finite"),
            ("x * u", 5, "x, y and z only"),
        ];
        for (text, character, words) in cases {
            let message = Formula::parse(text)
                .and_then(|formula| formula.within(Scope::Space).map(drop))
                .unwrap_err()
                .to_string();
            assert!(
                message.contains(&format!("character {character} ")) && message.contains(words),
                "{message}"
            );
        }
    }
}
