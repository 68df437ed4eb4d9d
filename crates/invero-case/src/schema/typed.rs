//! A formula as a case gives it: a string, or a plain number.

use std::fmt;

use invero_formula::{Formula, Names, Term};
use serde::de::{self, Deserialize, Deserializer, IntoDeserializer, SeqAccess, Visitor};
use serde::{Serialize, Serializer};

/// A formula, or its syntax error. That waits until the formula is used, since serde would turn it into text.
#[derive(Clone, Debug)]
pub struct Typed(Result<Formula, invero_formula::Error>);

impl Typed {
    pub fn new(text: &str) -> Self {
        Self(Formula::parse(text))
    }

    pub fn formula(&self) -> Result<&Formula, invero_formula::Error> {
        self.0.as_ref().map_err(Clone::clone)
    }

    pub fn bind<T: Copy>(&self, names: &Names<T>) -> Result<Term<T>, invero_formula::Error> {
        self.formula()?.bind(names)
    }

    pub fn mentions(&self, name: &str) -> bool {
        self.0.as_ref().is_ok_and(|formula| formula.mentions(name))
    }

    /// The formula with each name that has a `definition` written out.
    pub fn substituted<'a>(&self, definition: impl Fn(&str) -> Option<&'a Self>) -> Self {
        let sound = |name: &str| definition(name)?.0.as_ref().ok();
        Self(self.formula().and_then(|formula| formula.substituted(sound)))
    }

    /// The number that it is, if it is typed as one.
    pub fn number(&self) -> Option<f64> {
        self.text().parse().ok()
    }

    fn text(&self) -> &str {
        self.0.as_ref().map_or_else(|error| error.text.as_str(), Formula::text)
    }
}

impl Serialize for Typed {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self.number() {
            Some(number) => serializer.serialize_f64(number),
            None => serializer.serialize_str(self.text()),
        }
    }
}

impl<'de> Deserialize<'de> for Typed {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Either;
        impl Visitor<'_> for Either {
            type Value = Typed;
            fn expecting(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
                out.write_str("a number, or a formula in quotes")
            }
            fn visit_str<E: de::Error>(self, text: &str) -> Result<Typed, E> {
                Ok(Typed::new(text))
            }
            fn visit_f64<E: de::Error>(self, number: f64) -> Result<Typed, E> {
                if !number.is_finite() {
                    return Err(E::custom(format!("{number} is not a finite number")));
                }
                self.visit_str(&format!("{number:?}"))
            }
            fn visit_i64<E: de::Error>(self, number: i64) -> Result<Typed, E> {
                self.visit_str(&number.to_string())
            }
        }
        deserializer.deserialize_any(Either)
    }
}

/// One formula, or a list with an entry for each component or axis.
#[derive(Clone, Debug, Serialize)]
#[serde(untagged)]
pub enum Formulas {
    One(Typed),
    List(Vec<Formulas>),
}

impl From<&Typed> for Formulas {
    fn from(formula: &Typed) -> Self {
        Self::One(formula.clone())
    }
}

impl<'de> Deserialize<'de> for Formulas {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Either;
        impl<'de> Visitor<'de> for Either {
            type Value = Formulas;
            fn expecting(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
                out.write_str("a number, or a formula in quotes, or for a vector a list of those")
            }
            fn visit_str<E: de::Error>(self, text: &str) -> Result<Formulas, E> {
                Ok(Formulas::One(Typed::new(text)))
            }
            fn visit_f64<E: de::Error>(self, number: f64) -> Result<Formulas, E> {
                Typed::deserialize(number.into_deserializer()).map(Formulas::One)
            }
            fn visit_i64<E: de::Error>(self, number: i64) -> Result<Formulas, E> {
                Typed::deserialize(number.into_deserializer()).map(Formulas::One)
            }
            fn visit_seq<A: SeqAccess<'de>>(self, items: A) -> Result<Formulas, A::Error> {
                Vec::deserialize(de::value::SeqAccessDeserializer::new(items)).map(Formulas::List)
            }
        }
        deserializer.deserialize_any(Either)
    }
}
