//! Reads a case file and applies `--set` to it.

mod analyses;
mod keys;
mod pointer;
mod tidy;

use std::path::Path;

pub use analyses::*;
use invero::solvers::Team;
pub use keys::*;
use serde::de::DeserializeOwned;
use toml::{Table, Value};

use crate::failure::{Context, Failure, Result, nearest, refuse};
use crate::{formula, reduce};

/// The version of the case format that this program reads.
const FORMAT_VERSION: u32 = 1;

const MOST_BYTES: u64 = 1 << 20;

/// The tables that need a prior.
const BAYESIAN: [&str; 5] = ["map", "posterior", "prediction", "placement", "mcmc"];

/// What a case file asks for.
pub enum Job {
    Infer(Box<Case>),
    Reduce(Box<reduce::Case>),
}

/// A case file, with the keys that the command line replaces.
pub struct Source<'a> {
    path: &'a Path,
    text: String,
    overrides: &'a [String],
}

impl<'a> Source<'a> {
    pub fn read(path: &'a Path, overrides: &'a [String]) -> Result<Self> {
        if path.is_dir() {
            refuse!(
                "{} is a folder; name the case file in it, such as {}",
                path.display(),
                path.join("case.toml").display()
            );
        }
        Ok(Self { path, text: tidy::tidy(&invero::io::read_text(path, MOST_BYTES)?), overrides })
    }

    /// The folder that the paths in the case are relative to.
    pub fn folder(&self) -> &Path {
        self.path.parent().unwrap_or(Path::new(""))
    }

    /// The file's name with that of its folder, which usually says more.
    pub fn name(&self) -> String {
        let whole = std::path::absolute(self.path).unwrap_or_else(|_| self.path.to_owned());
        let above = whole.ancestors().nth(2).unwrap_or(Path::new(""));
        whole.strip_prefix(above).unwrap_or(&whole).display().to_string()
    }

    pub fn job(&self) -> Result<Job> {
        let Self { path, text, overrides } = self;
        let mut table: Table = text.parse().map_err(explain).within(path.display())?;
        for assignment in *overrides {
            set(&mut table, assignment).within(format_args!("--set {assignment}"))?;
        }
        if let Some(version) =
            table.get("format_version").filter(|version| version.as_integer() != Some(FORMAT_VERSION.into()))
        {
            refuse!(
                "{}: format_version is {version}, but this program reads version {FORMAT_VERSION}",
                path.display()
            );
        }
        if table.contains_key("snapshots") || table.contains_key("basis") {
            return interpret(table, text, path).map(Job::Reduce);
        }
        if let Some(own) =
            ["identification", "regularization"].into_iter().find(|&own| table.contains_key(own))
            && let Some(key) = BAYESIAN.into_iter().find(|&key| table.contains_key(key))
        {
            return Err(
                self.locate(Failure::input(format!("[{key}] goes with a prior, and has no effect on {own}")))
            );
        }
        let mut names: Vec<String> = table
            .get("values")
            .and_then(Value::as_table)
            .into_iter()
            .flat_map(Table::keys)
            .cloned()
            .collect();
        names.sort();
        formula::declare(names).within("values").map_err(|failure| self.locate(failure))?;
        Ok(Job::Infer(Box::new(Case {
            folder: self.folder().to_owned(),
            name: self.name(),
            ..interpret(table, text, path)?
        })))
    }

    /// Adds to an error in the input the line of the key that it speaks of.
    pub fn locate(&self, failure: Failure) -> Failure {
        match pointer::find(&self.text, &failure.to_string(), self.overrides)
            .filter(|_| failure.is_bad_input())
        {
            Some((number, line)) => failure.followed_by(format_args!(
                "  at {}, line {number}: {}",
                self.path.display(),
                line.trim()
            )),
            None => failure,
        }
    }
}

fn interpret<T: DeserializeOwned>(table: Table, text: &str, path: &Path) -> Result<T> {
    // Only the text has line numbers, so its error is the better one if the fault is its own.
    table.try_into().or_else(|merged: toml::de::Error| match toml::from_str::<T>(text) {
        Err(own) if own.message() == merged.message() => Err(explain(own)).within(path.display()),
        _ => Err(explain(merged)).within("--set"),
    })
}

/// The parser's message, with a guess at what a misspelt name should be.
fn explain(error: toml::de::Error) -> Failure {
    let mut quoted = error.message().split('`').skip(1).step_by(2);
    let guess = quoted
        .next()
        .filter(|_| error.message().starts_with("unknown"))
        .and_then(|word| nearest(word, quoted));
    let mut hint = guess.map_or(String::new(), |guess| format!("\ndid you mean `{guess}`?"));
    let shown = error.to_string();
    let has_comma = |line: &str| {
        line.split('#')
            .next()
            .and_then(|code| code.rsplit_once('='))
            .and_then(|sides| sides.1.trim().split_once(','))
            .is_some_and(|parts| [parts.0, parts.1].iter().all(|part| part.parse::<i64>().is_ok()))
    };
    if shown.lines().any(has_comma) {
        hint += "\nwrite numbers with a decimal point and no grouping";
    }
    Failure::input(
        shown.trim_end().replace("unknown field", "unknown key").replace("missing field", "missing key")
            + &hint,
    )
}

fn set(mut table: &mut Table, assignment: &str) -> Result<()> {
    let Some((key, text)) = assignment.split_once('=') else { refuse!("it must have the form KEY=VALUE") };
    // A shell strips quotes, so what is not TOML is taken as a string.
    let value = text.trim().parse::<Value>().unwrap_or_else(|_| Value::String(text.trim().to_owned()));
    let mut parts: Vec<&str> = key.split('.').map(str::trim).collect();
    let last = parts.pop().unwrap_or_default();
    for part in parts {
        let Value::Table(inner) = table.entry(part).or_insert_with(|| Table::new().into()) else {
            refuse!("`{part}` is not a table, so it has no keys");
        };
        table = inner;
    }
    table.insert(last.to_owned(), value);
    Ok(())
}

impl Case {
    /// The ranks that make each solve together, and those among which independent solves are shared out.
    pub fn teams(&self) -> [&'static Team; 2] {
        let all = crate::ranks::team();
        if self.solver.kind.is_divided() { [all, Team::ALONE] } else { [Team::ALONE, all] }
    }

    /// The tables that a run of this case uses, with their defaults.
    pub fn settings(&self) -> serde_json::Value {
        let mut settings = crate::output::without_nulls(serde_json::json!(self));
        let is_used = |table: &str| match table {
            "map" | "posterior" => self.prior.is_some(),
            "sensitivity" => self.values.values().any(|value| value.0.sigma.is_some()),
            _ => true,
        };
        if let Some(tables) = settings.as_object_mut() {
            tables.retain(|name, _| is_used(name));
        }
        settings
    }
}
