//! The text of a case, with the keys that have been replaced since.

use std::ops::Range;
use std::path::{Path, PathBuf};

use toml::de::{DeTable, DeValue};
use toml::{Spanned, Table, Value};

use super::flow::FlowKeys;
use super::interpret::interpret;
use super::keys::Keys;
use super::linear::LinearKeys;
use super::ranges;
use super::reduction::ReductionKeys;
use super::tidy::tidy;
use crate::error::{Cause, Error, Result, Span, refuse};

/// The version of the case format that this release reads.
const FORMAT_VERSION: i64 = 1;

/// The tables that need a prior.
const BAYESIAN: [&str; 8] =
    ["unknowns", "evidence", "model_error", "map", "posterior", "prediction", "placement", "mcmc"];

#[derive(Clone)]
pub struct Source {
    path: Option<PathBuf>,
    /// In strict TOML, line for line.
    text: String,
    table: Table,
    replaced: Vec<String>,
}

impl Source {
    pub fn parse(text: &str, path: Option<&Path>) -> Result<Self> {
        let mut source = Self {
            path: path.map(Path::to_owned),
            text: tidy(text),
            table: Table::new(),
            replaced: Vec::new(),
        };
        source.table = source.text.parse().map_err(|error| source.syntax_error(&error))?;
        Ok(source)
    }

    fn syntax_error(&self, error: &toml::de::Error) -> Error {
        let span = error.span().map(|bytes| self.span(bytes));
        let value =
            span.as_ref().and_then(|span| Some(span.text.split('#').next()?.rsplit_once('=')?.1.trim()));
        let has_comma = value
            .and_then(|value| value.split_once(','))
            .is_some_and(|(whole, rest)| whole.parse::<i64>().is_ok() && rest.parse::<i64>().is_ok());
        let error = Error::from(Cause::Syntax(error.message().trim_end().to_owned())).with_span(span);
        if has_comma {
            error.with_advice("write numbers with a decimal point and no grouping")
        } else {
            error
        }
    }

    /// The file's name with that of its folder, which usually says more.
    pub fn name(&self) -> String {
        let Some(path) = &self.path else { return "case".into() };
        let whole = std::path::absolute(path).unwrap_or_else(|_| path.clone());
        let above = whole.ancestors().nth(2).unwrap_or(Path::new(""));
        whole.strip_prefix(above).unwrap_or(&whole).display().to_string()
    }

    pub fn set(&mut self, key: &str, text: &str) -> Result<()> {
        // A shell strips quotes, so what is not TOML is taken as a string.
        let value = text.trim().parse::<Value>().unwrap_or_else(|_| Value::String(text.trim().to_owned()));
        let parts: Vec<&str> = key.split('.').map(str::trim).collect();
        let mut table = &mut self.table;
        for &part in &parts[..parts.len() - 1] {
            let Value::Table(inner) = table.entry(part).or_insert_with(|| Table::new().into()) else {
                refuse!(key => "`{part}` is not a table, so it has no keys");
            };
            table = inner;
        }
        table.insert(parts[parts.len() - 1].to_owned(), value);
        self.replaced.push(parts.join("."));
        Ok(())
    }

    pub fn is_reduction(&self) -> bool {
        ["snapshots", "basis", "predict"].iter().any(|&table| self.table.contains_key(table))
            && !self.table.contains_key("observations")
            && !self.has_system()
            && !self.has_ranges()
    }

    pub fn has_system(&self) -> bool {
        self.table.contains_key("system") && !self.table.contains_key("mesh")
    }

    pub fn has_shocks(&self) -> bool {
        let kind = self.table.get("model").and_then(|model| model.get("kind")?.as_str());
        self.table.contains_key("tracking") || matches!(kind, Some("conservation-law" | "euler"))
    }

    pub fn has_ranges(&self) -> bool {
        ["ranges", "parametric"].iter().any(|&table| self.table.contains_key(table))
    }

    /// Whether it has readings, and something to estimate from them.
    pub fn is_inverse_problem(&self) -> bool {
        ["observations", "unknowns"].iter().all(|&table| self.table.contains_key(table))
    }

    /// The case as it is now, with its replaced keys.
    pub fn strict_text(&self) -> String {
        self.table.to_string()
    }

    /// Every string in it, any of which may name a file.
    pub fn strings(&self) -> Vec<&str> {
        ranges::strings(&self.table)
    }

    fn check_version(&self) -> Result<()> {
        match self.table.get("format_version") {
            Some(version) if version.as_integer() != Some(FORMAT_VERSION) => {
                refuse!("format_version" => "it is {version}, but this program reads version {FORMAT_VERSION}")
            }
            _ => Ok(()),
        }
    }

    /// The keys of a case for `invero run`.
    pub fn keys(&self) -> Result<Keys> {
        self.keys_of(self.table.clone())
    }

    /// The same for `invero simulate`, which needs no readings. With none, their file has an empty name.
    pub fn simulation_keys(&self) -> Result<Keys> {
        self.simulation_keys_of(self.table.clone())
    }

    /// The same with the constants of `[ranges]` as its unknowns, for a simulation or else for a run. Also returns the names
    /// of the other unknowns, which are held.
    pub fn parametric_keys(&self, is_simulated: bool) -> Result<(Keys, Vec<String>)> {
        let mut table = self.table.clone();
        let held = ranges::with_ranged_unknowns(&mut table)?;
        Ok((if is_simulated { self.simulation_keys_of(table) } else { self.keys_of(table) }?, held))
    }

    fn simulation_keys_of(&self, mut table: Table) -> Result<Keys> {
        if let Value::Table(observations) = table.entry("observations").or_insert_with(|| Table::new().into())
        {
            observations.entry("file").or_insert_with(|| "".into());
        }
        Ok(Keys { is_simulated: true, ..self.keys_of(table)? })
    }

    fn keys_of(&self, table: Table) -> Result<Keys> {
        self.check_version()?;
        if self.is_reduction() {
            refuse!("this case has snapshots to reduce; use `invero reduce`");
        } else if self.has_system() {
            refuse!("this case has a linear system to reduce; use `invero reduce`");
        } else if self.has_shocks() {
            refuse!(
                "this case tracks the shocks of a conservation law; use `invero simulate`, or in a program `Case.track`"
            );
        }
        let has = |table: &&str| self.table.contains_key(*table);
        // Chains take total variation as their prior.
        let penalty = self.table.get("regularization").and_then(|own| own.get("kind")?.as_str());
        let is_allowed = |table: &str| table == "mcmc" && penalty == Some("total-variation");
        if let Some(method) = ["identification", "regularization"].into_iter().find(has)
            && let Some(key) = BAYESIAN.into_iter().find(|table| has(table) && !is_allowed(table))
        {
            refuse!(key => "[{key}] goes with a prior, and has no effect on {method}");
        }
        let mut keys: Keys = interpret(table)?;
        if let Some(time) = &mut keys.time {
            time.scheme = Some(time.scheme());
        }
        Ok(keys)
    }

    /// The keys of a case for `invero reduce`.
    pub fn reduction_keys(&self) -> Result<ReductionKeys> {
        self.check_version()?;
        if self.has_shocks() {
            refuse!("this case has no [snapshots]; use `invero simulate`");
        } else if self.has_system() || self.has_ranges() {
            refuse!("this case has no [snapshots]; use `Case::reduce_system` or `Case::reduce_parametric`");
        } else if self.table.contains_key("observations") && !self.table.contains_key("snapshots") {
            refuse!(
                "this case has no [snapshots]; use `invero run`, or give [ranges] of its constants for a parametric model"
            );
        }
        interpret(self.table.clone())
    }

    /// The same for a conservation law.
    pub fn flow_keys(&self) -> Result<FlowKeys> {
        self.check_version()?;
        if !self.has_shocks() {
            refuse!("model.kind" => "only a \"conservation-law\" or \"euler\" has shocks to track");
        }
        interpret(self.table.clone())
    }

    /// The same for a linear system.
    pub fn linear_keys(&self) -> Result<LinearKeys> {
        self.check_version()?;
        interpret(self.table.clone())
    }

    /// Gives an error the span of its key.
    pub fn locate(&self, error: Error) -> Error {
        let is_replaced = |key: &&str| self.replaced.iter().any(|replaced| below(key, replaced).is_some());
        let key = error.key().filter(|key| !is_replaced(key));
        let bytes = key
            .zip(DeTable::parse(&self.text).ok())
            .and_then(|(key, table)| find_in_table(table.get_ref(), key));
        error.with_span(bytes.map(|bytes| self.span(bytes)))
    }

    fn span(&self, bytes: Range<usize>) -> Span {
        let before = &self.text.as_bytes()[..bytes.start.min(self.text.len())];
        let line_start = before.iter().rposition(|&byte| byte == b'\n').map_or(0, |end| end + 1);
        let text = self.text[line_start..].lines().next().unwrap_or_default().to_owned();
        Span {
            path: self.path.clone(),
            line: 1 + before.iter().filter(|&&byte| byte == b'\n').count(),
            columns: before.len() - line_start..(bytes.end - line_start).min(text.len()),
            text,
        }
    }
}

/// What is left of `key` after `start`, if that is the key itself or one of its tables or lists.
fn below<'a>(key: &'a str, start: &str) -> Option<&'a str> {
    let rest = key.strip_prefix(start)?;
    rest.strip_prefix('.').or((rest.is_empty() || rest.starts_with('[')).then_some(rest))
}

/// The bytes of as much of `key` as the table has.
fn find_in_table(table: &DeTable<'_>, key: &str) -> Option<Range<usize>> {
    let (name, value, rest) =
        table.iter().find_map(|(name, value)| Some((name, value, below(key, name.get_ref())?)))?;
    find_in_value(value, rest).or(Some(name.span()))
}

fn find_in_value(value: &Spanned<DeValue<'_>>, key: &str) -> Option<Range<usize>> {
    match value.get_ref() {
        DeValue::Table(table) => find_in_table(table, key),
        DeValue::Array(items) => {
            let (index, rest) = key.strip_prefix('[')?.split_once(']')?;
            let item = items.get(index.parse::<usize>().ok()?)?;
            find_in_value(item, rest.strip_prefix('.').unwrap_or(rest)).or(Some(item.span()))
        }
        _ => None,
    }
}
