//! Further samples of a saved posterior, and their files.

use std::ops::Range;
use std::path::Path;

use invero_io::array::write_npy;
use invero_io::saved::Posterior;
use invero_io::write_table;
use invero_solvers::Block;
use invero_solvers::dense::column;
use serde_json::json;

use super::common::{FORMAT_VERSION, as_json};
use super::vtu::FieldFile;
use crate::analysis::posterior::MOST_SAMPLE_VALUES;
use crate::build::check_columns;
use crate::context::Context;
use crate::error::{Result, count};
use crate::folder::{Outlet, SAMPLES, Writer};

/// Samples of a posterior, as `invero sample` draws and writes them.
pub struct Samples<'a> {
    posterior: &'a Posterior,
    first: usize,
    values: Block,
    outlet: Outlet,
}

impl<'a> Samples<'a> {
    /// Draws the samples with these `numbers`, counted from 0, for the posterior's seed.
    ///
    /// # Errors
    /// With the key `count`, unless there is a sample, and all together have at most 2³⁰ entries.
    pub fn draw(posterior: &'a Posterior, numbers: Range<usize>, context: &Context) -> Result<Self> {
        count("count", numbers.len(), 1, MOST_SAMPLE_VALUES / posterior.laplace.mean().len())?;
        check_columns("count", "the samples", posterior.laplace.mean().len(), 2 * numbers.len())?;
        let values = context.install(|| posterior.samples(numbers.clone(), context.team()))?;
        Ok(Self { posterior, first: numbers.start, values, outlet: context.outlet() })
    }

    /// A column for each sample, with the nodes of the fields followed by the values of the constants.
    pub fn values(&self) -> &Block {
        &self.values
    }

    /// Writes `samples.npy` and `samples.json` to `folder`, with `samples.vtu` for a field and `samples.csv` for constants.
    pub fn write(&self, folder: impl AsRef<Path>) -> Result<()> {
        let Self { posterior, first, values, outlet } = self;
        let mut files: Vec<(&str, Writer<'_>)> = vec![(
            "samples.npy",
            Box::new(|out| write_npy(out, &[values.nrows(), values.ncols()], values.iter().copied())),
        )];
        let unknowns = &posterior.unknowns;
        if let Some((first_space, _)) = &unknowns.field {
            let mut vtu = FieldFile::new(first_space)?;
            let mut arrays = Vec::new();
            let mut row = 0;
            for (number, (space, _)) in unknowns.fields().enumerate() {
                let carrier = vtu.carrier_apart(space)?;
                let prefix =
                    unknowns.field_names.get(number).map_or(String::new(), |name| format!("{name}_"));
                for k in 0..values.ncols() {
                    let name = format!("{prefix}sample_{:02}", first + k + 1);
                    arrays.push(carrier.scalar(name, &column(values, k)[row..][..space.size()]));
                }
                row += space.size();
            }
            files.push(("samples.vtu", Box::new(move |out| vtu.write(out, &[&arrays]))));
        }
        let path = posterior.path.as_ref().map(|path| path.to_string_lossy());
        let mut summary = json!({ "format_version": FORMAT_VERSION, "posterior": path, "first": first + 1, "count": values.ncols(), "seed": posterior.seed });
        for (name, (space, _)) in unknowns.field_names.iter().zip(unknowns.fields()) {
            summary["fields"][name] = json!({ "nodes": space.size() });
        }
        let names: Vec<&str> = posterior.unknowns.constants.iter().map(|own| own.name.as_str()).collect();
        if !names.is_empty() {
            summary["unknowns"] = names.as_slice().into();
            let by_constant = values.rows(values.nrows() - names.len(), names.len()).transpose();
            files.push((
                "samples.csv",
                Box::new(move |out| {
                    write_table(
                        out,
                        &names
                            .iter()
                            .enumerate()
                            .map(|(k, &name)| (name, column(&by_constant, k)))
                            .collect::<Vec<_>>(),
                    )
                }),
            ));
        }
        let files = files.into_iter().map(|(name, write)| (name, write as Writer<'_>));
        let folder = outlet.folder(folder.as_ref());
        let outdated = if folder.file("samples.json").exists() { &SAMPLES[..] } else { &[] };
        folder.replace(files.chain([("samples.json", as_json(&summary))]).collect(), outdated)
    }
}
