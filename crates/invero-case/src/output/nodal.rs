//! The table of values at the nodes of the fields, as in `parameter.csv`.

use super::columns::Columns;
use super::scene::Scene;
use super::vtu::Carrier;
use crate::build::FIELD;
use crate::error::Result;

/// A row for each node of each field, with its position and the `columns`. Of several fields, a first column has the name.
pub fn table(scene: Scene<'_>, columns: &[(String, &[f64])]) -> Result<Columns> {
    let axes = scene.axes();
    let headers = axes.iter().map(|&axis| axis.to_owned()).chain(columns.iter().map(|own| own.0.clone()));
    let mut numbers: Vec<(String, Vec<f64>)> = headers.map(|header| (header, Vec::new())).collect();
    let mut names = Vec::new();
    for field in scene.setup.fields() {
        let carrier = Carrier::unrolling(&field.space)?;
        let nodes = carrier.target.nodes();
        names.resize(names.len() + nodes.len(), field.name.as_str());
        for (k, (_, column)) in numbers.iter_mut().enumerate() {
            match k.checked_sub(axes.len()) {
                None => column.extend(nodes.iter().map(|node| node[k])),
                Some(own) => column.extend(carrier.carry(&columns[own].1[field.range.clone()])),
            }
        }
    }
    let mut table = Columns { labels: Vec::new(), numbers };
    if scene.setup.fields().len() > 1 {
        table.label(FIELD, names);
    }
    Ok(table)
}
