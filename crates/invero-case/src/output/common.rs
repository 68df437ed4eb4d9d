//! What the outputs share.

use invero_io::plot::Report;
pub use invero_io::plot::rounded;
use serde_json::Value;

use crate::folder::Writer;

/// The version of the files' layout.
pub const FORMAT_VERSION: u32 = 1;

pub fn as_json(value: &Value) -> Writer<'_> {
    Box::new(move |out| Ok(writeln!(out, "{value:#}")?))
}

pub fn as_text(text: &str) -> Writer<'_> {
    Box::new(move |out| Ok(out.write_all(text.as_bytes())?))
}

/// Leaves out the keys that the case did not set and that have no default.
pub fn without_nulls(value: Value) -> Value {
    let Value::Object(entries) = value else { return value };
    entries
        .into_iter()
        .filter(|entry| !entry.1.is_null())
        .map(|(key, value)| (key, without_nulls(value)))
        .collect()
}

/// Each value beside its number, counted from 1.
pub fn numbered(values: &[f64]) -> impl Iterator<Item = (f64, f64)> + '_ {
    (1..).map(f64::from).zip(values.iter().copied())
}

/// Ends a report with every setting of the case, a row per table.
pub fn settings_table(report: &mut Report, settings: &Value) {
    report.section(
        "Settings",
        &format!("What Invero {} used. Keys that are not listed were left to it.", env!("CARGO_PKG_VERSION")),
    );
    let tables = settings
        .as_object()
        .into_iter()
        .flatten()
        .filter_map(|(name, keys)| Some((name, keys.as_object().filter(|keys| !keys.is_empty())?)));
    report.table(
        &[],
        tables.map(|(name, keys)| {
            [
                format!("[{name}]"),
                keys.iter().map(|(key, value)| format!("{key} = {value}")).collect::<Vec<_>>().join(", "),
            ]
        }),
    );
}

/// The outline of the histogram of some samples, with an area of 1.
pub fn density(samples: &[f64]) -> Vec<(f64, f64)> {
    let [low, high] = extremes(samples.iter().copied());
    if !(high > low) {
        return Vec::new();
    }
    let mut counts = vec![0.0; samples.len().isqrt().clamp(2, 40)];
    let bins = counts.len();
    let width = (high - low) / bins as f64;
    samples.iter().for_each(|x| counts[(((x - low) / width) as usize).min(bins - 1)] += 1.0);
    let tops = (0..bins).flat_map(|k| {
        [k, k + 1].map(|edge| (low + edge as f64 * width, counts[k] / (width * samples.len() as f64)))
    });
    [(low, 0.0)].into_iter().chain(tops).chain([(high, 0.0)]).collect()
}

/// The least and the greatest of some values.
pub fn extremes(values: impl Iterator<Item = f64>) -> [f64; 2] {
    values.fold([f64::INFINITY, f64::NEG_INFINITY], |[low, high], value| [low.min(value), high.max(value)])
}

/// A table of facts, with no header.
pub fn facts_table(report: &mut Report, facts: Vec<(&str, String)>) {
    report.table(&[], facts.into_iter().map(|(name, fact)| [name.to_owned(), fact]));
}
