//! Writes tables as CSV.

use std::io::Write;

use crate::Result;
use crate::error::malformed;

/// Puts an apostrophe before text that a spreadsheet would run as a formula, also one that splits at semicolons, tabs or bars.
fn inert(text: &str) -> String {
    let guarded = |part: &str| {
        let bare = part.trim_start_matches(|c: char| c.is_whitespace() || c == '"');
        let is_live = bare.starts_with(['=', '+', '-', '@']) || part.starts_with(['\t', '\r']);
        if is_live { format!("'{part}") } else { part.to_owned() }
    };
    text.split_inclusive([';', '\t', '|', '\n']).map(guarded).collect()
}

/// The length of the columns, which must all have the same.
pub(super) fn common_length(labels: &[(&str, &[&str])], columns: &[(&str, &[f64])]) -> Result<usize> {
    let mut lengths =
        labels.iter().map(|own| (own.0, own.1.len())).chain(columns.iter().map(|own| (own.0, own.1.len())));
    let length = lengths.next().map_or(0, |first| first.1);
    match lengths.find(|own| own.1 != length) {
        Some((name, other)) => malformed!("column {name:?} has {other} rows, but the first has {length}"),
        None => Ok(length),
    }
}

/// Writes named columns of one length as CSV, with every digit that is needed to read them back.
pub fn write_table(out: &mut dyn Write, columns: &[(&str, &[f64])]) -> Result<()> {
    write_labelled_table(out, &[], columns)
}

/// The same with columns of text first. A spreadsheet shows that text, and never takes it for a formula.
pub fn write_labelled_table(
    out: &mut dyn Write,
    labels: &[(&str, &[&str])],
    columns: &[(&str, &[f64])],
) -> Result<()> {
    let length = common_length(labels, columns)?;
    let names = labels.iter().map(|own| own.0).chain(columns.iter().map(|own| own.0));
    let mut writer = csv::Writer::from_writer(out);
    writer.write_record(names.map(inert)).map_err(std::io::Error::from)?;
    for row in 0..length {
        let cells = labels
            .iter()
            .map(|own| inert(own.1[row]))
            .chain(columns.iter().map(|own| format!("{:?}", own.1[row])));
        writer.write_record(cells).map_err(std::io::Error::from)?;
    }
    Ok(writer.flush()?)
}
