//! Parts delimited text into rows of cells.

/// A row that is not blank, with its line number.
#[derive(Clone, Debug)]
pub(super) struct Row {
    pub line: usize,
    /// The line breaks within its quoted cells.
    pub breaks: usize,
    pub cells: Vec<String>,
}

pub(super) fn split(text: &str, delimiter: u8) -> impl Iterator<Item = Row> {
    let mut builder = csv::ReaderBuilder::new();
    let reader = builder.delimiter(delimiter).has_headers(false).flexible(true).from_reader(text.as_bytes());
    reader.into_records().map_while(Result::ok).filter_map(move |record| {
        // A record's position is that of any empty lines before it.
        let position = record.position()?;
        let line = position.line() as usize
            + text.as_bytes()[position.byte() as usize..].iter().take_while(|&&byte| byte == b'\n').count();
        let breaks = record.as_slice().matches('\n').count();
        let cells = record.iter().filter(|cell| delimiter != b' ' || !cell.is_empty());
        let cells: Vec<String> = cells
            .map(|cell| {
                cell.trim_matches(|c: char| c.is_whitespace() || matches!(c, '"' | '\u{200b}' | '\u{feff}'))
                    .to_owned()
            })
            .collect();
        cells.iter().any(|cell| !cell.is_empty()).then_some(Row { line, breaks, cells })
    })
}
