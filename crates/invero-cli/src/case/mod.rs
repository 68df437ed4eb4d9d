//! Reads a case file and applies `--set` to it.

mod keys;

use std::path::Path;

pub use keys::*;
use serde::de::DeserializeOwned;
use toml::{Table, Value};

use crate::failure::{Context, Failure, Result, nearest, refuse};
use crate::reduce;

/// The version of the case format that this program reads.
const FORMAT_VERSION: u32 = 1;

/// What a case file asks for.
pub enum Job {
    Infer(Box<Case>),
    Reduce(Box<reduce::Case>),
}

/// The folder that the paths in a case are relative to.
pub fn folder(path: &Path) -> &Path {
    path.parent().unwrap_or(Path::new(""))
}

pub fn load(path: &Path, overrides: &[String]) -> Result<Job> {
    let text = invero::io::read_text(path)?;
    let mut table: Table = text.parse().map_err(explain).within(path.display())?;
    for assignment in overrides {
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
        return interpret(table, &text, path).map(Job::Reduce);
    }
    Ok(Job::Infer(Box::new(Case { folder: folder(path).to_owned(), ..interpret(table, &text, path)? })))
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
    let hint = guess.map_or(String::new(), |guess| format!("\ndid you mean `{guess}`?"));
    Failure::input(
        error
            .to_string()
            .trim_end()
            .replace("unknown field", "unknown key")
            .replace("missing field", "missing key")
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
