//! The table of values at the nodes of the fields, as in `parameter.csv`.

use invero_io::write_labelled_table;

use super::scene::Scene;
use super::vtu::Carrier;
use crate::build::FIELD;
use crate::error::Result;
use crate::folder::Writer;

/// A row for each node of each field, with its position and the `columns`. Of several fields, a first column has the name.
pub fn table<'a>(scene: Scene<'a>, columns: &[(String, &[f64])]) -> Result<Writer<'a>> {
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
    Ok(Box::new(move |out| {
        let labels = (scene.setup.fields().len() > 1).then_some((FIELD, names.as_slice()));
        let numbers: Vec<_> =
            numbers.iter().map(|(name, values)| (name.as_str(), values.as_slice())).collect();
        write_labelled_table(out, labels.as_slice(), &numbers)
    }))
}
