//! From TOML values to the key structs, with errors that keep their key and their cause as data.

use std::fmt::{self, Display};

use serde::de::value::{SeqDeserializer, StringDeserializer};
use serde::de::{
    self, DeserializeOwned, DeserializeSeed, Deserializer, IntoDeserializer, MapAccess, Visitor,
};
use toml::{Table, Value};

use crate::error::{Cause, Error};

pub fn interpret<T: DeserializeOwned>(table: Table) -> Result<T, Error> {
    T::deserialize(Node { value: Value::Table(table), key: String::new() }).map_err(|mismatch| mismatch.error)
}

/// An error, as serde takes one.
#[derive(Debug)]
struct Mismatch {
    error: Error,
    /// The key that its table lacks. serde does not say which table that is.
    missing: Option<&'static str>,
}

impl Mismatch {
    fn of(cause: Cause) -> Self {
        Self { error: cause.into(), missing: None }
    }

    fn at(self, key: &str) -> Self {
        let key = self.missing.map_or(key.to_owned(), |name| child(key, name));
        Self { error: if key.is_empty() { self.error } else { self.error.at(key) }, missing: None }
    }
}

fn child(table: &str, name: &str) -> String {
    if table.is_empty() { name.to_owned() } else { format!("{table}.{name}") }
}

impl Display for Mismatch {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.error.fmt(out)
    }
}

impl std::error::Error for Mismatch {}

impl de::Error for Mismatch {
    fn custom<T: Display>(problem: T) -> Self {
        Self::of(Cause::Invalid(problem.to_string()))
    }

    fn unknown_field(name: &str, expected: &'static [&'static str]) -> Self {
        Self::of(Cause::UnknownKey { name: name.to_owned(), expected })
    }

    fn unknown_variant(word: &str, expected: &'static [&'static str]) -> Self {
        Self::of(Cause::UnknownChoice { word: word.to_owned(), expected })
    }

    fn missing_field(name: &'static str) -> Self {
        Self { missing: Some(name), ..Self::of(Cause::MissingKey) }
    }
}

/// A value with its key.
struct Node {
    value: Value,
    key: String,
}

impl IntoDeserializer<'_, Mismatch> for Node {
    type Deserializer = Self;

    fn into_deserializer(self) -> Self {
        self
    }
}

impl<'de> Deserializer<'de> for Node {
    type Error = Mismatch;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Mismatch> {
        let Self { value, key } = self;
        let visited = match value {
            Value::String(text) => visitor.visit_string(text),
            Value::Integer(number) => visitor.visit_i64(number),
            Value::Float(number) => visitor.visit_f64(number),
            Value::Boolean(truth) => visitor.visit_bool(truth),
            Value::Datetime(_) => Err(de::Error::invalid_type(de::Unexpected::Other("a date"), &visitor)),
            Value::Array(items) => {
                let items = items
                    .into_iter()
                    .enumerate()
                    .map(|(k, value)| Self { value, key: format!("{key}[{k}]") });
                SeqDeserializer::new(items).deserialize_any(visitor)
            }
            Value::Table(table) => {
                visitor.visit_map(Entries { rest: table.into_iter(), key: &key, next: None })
            }
        };
        visited.map_err(|mismatch| mismatch.at(&key))
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Mismatch> {
        visitor.visit_some(self)
    }

    /// A name may be a number, as that of a Gmsh group is.
    fn deserialize_string<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Mismatch> {
        match self.value {
            Value::Integer(number) => visitor.visit_string(number.to_string()),
            _ => self.deserialize_any(visitor),
        }
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _: &'static str,
        keys: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Mismatch> {
        if self.value.is_table() || self.value.is_array() {
            return self.deserialize_any(visitor);
        }
        let problem = format!("it must be a table, with keys among `{}`", keys.join("`, `"));
        Err(Mismatch::of(Cause::Invalid(problem)).at(&self.key))
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _: &'static str,
        _: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Mismatch> {
        let word = self.value.as_str().map_or_else(|| self.value.to_string(), str::to_owned);
        visitor
            .visit_enum(StringDeserializer::<Mismatch>::new(word))
            .map_err(|mismatch| mismatch.at(&self.key))
    }

    serde::forward_to_deserialize_any! {
        bool i8 i16 i32 i64 u8 u16 u32 u64 f32 f64 char str bytes byte_buf unit unit_struct newtype_struct seq tuple
        tuple_struct map identifier ignored_any
    }
}

/// The entries of the table at `key`.
struct Entries<'a> {
    rest: toml::map::IntoIter<String, Value>,
    key: &'a str,
    /// The value whose name has just been read.
    next: Option<Node>,
}

impl<'de> MapAccess<'de> for Entries<'_> {
    type Error = Mismatch;

    fn next_key_seed<K: DeserializeSeed<'de>>(&mut self, seed: K) -> Result<Option<K::Value>, Mismatch> {
        let Some((name, value)) = self.rest.next() else { return Ok(None) };
        let node = self.next.insert(Node { value, key: child(self.key, &name) });
        seed.deserialize(StringDeserializer::<Mismatch>::new(name))
            .map(Some)
            .map_err(|mismatch| mismatch.at(&node.key))
    }

    fn next_value_seed<V: DeserializeSeed<'de>>(&mut self, seed: V) -> Result<V::Value, Mismatch> {
        let node = self.next.take().ok_or_else(|| de::Error::custom("a value has no key"))?;
        let key = node.key.clone();
        seed.deserialize(node).map_err(|mismatch| mismatch.at(&key))
    }
}
