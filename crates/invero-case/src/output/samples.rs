//! Further samples of a saved posterior, and their files.

use std::ops::Range;
use std::path::Path;

use invero_io::array::write_npy_by_columns;
use invero_io::saved::Posterior;
use invero_io::write_table;
use invero_solvers::dense::{column, zeros};
use invero_solvers::{self as solvers, Block, BlockLayout, DividedBlock};
use serde_json::json;

use super::common::{FORMAT_VERSION, as_json};
use super::vtu::{Columns, FieldFile};
use crate::analysis::posterior::MOST_SAMPLE_VALUES;
use crate::build::check_columns;
use crate::context::Context;
use crate::error::{Result, count};
use crate::folder::{Outlet, SAMPLES, Writer};

/// Samples of a posterior, as `invero sample` draws and writes them.
pub struct Samples<'a> {
    posterior: &'a Posterior,
    first: usize,
    values: DividedBlock,
    /// The rows of the constants, whole.
    constants: Block,
    outlet: Outlet,
}

impl<'a> Samples<'a> {
    /// Reads a `posterior.npz` to draw from. In a [dividing](Context::dividing) context, each rank keeps only its rows of the
    /// eigenvectors.
    pub fn read(path: &Path, context: &Context) -> Result<Posterior> {
        Ok(context
            .install(|| Posterior::read_in(path, &BlockLayout::solving_apart(context.dividing_team())))?)
    }

    /// Draws the samples with these `numbers`, counted from 0, for the posterior's seed.
    ///
    /// # Errors
    /// With the key `count`, unless there is a sample, and all together have at most 2³⁰ entries.
    pub fn draw(posterior: &'a Posterior, numbers: Range<usize>, context: &Context) -> Result<Self> {
        let size = posterior.laplace.mean().len();
        count("count", numbers.len(), 1, MOST_SAMPLE_VALUES / size)?;
        let team = posterior.laplace.layout().team();
        check_columns("count", "the samples", size.div_ceil(team.size()), 2 * numbers.len())?;
        let values = context.install(|| posterior.divided_samples(numbers.clone(), context.team()))?;
        let nodes = size - posterior.unknowns.constants.len();
        let mut constants = zeros(size - nodes, numbers.len());
        for (place, row) in team.share(size).enumerate().filter(|own| own.1 >= nodes) {
            constants.set_row(row - nodes, &values.own().row(place));
        }
        Ok(Self {
            posterior,
            first: numbers.start,
            values,
            constants: team.sum(constants)?,
            outlet: context.outlet(),
        })
    }

    /// A column for each sample, with the nodes of the fields followed by the values of the constants. If the
    /// posterior's eigenvectors are divided, these are this rank's rows.
    pub fn values(&self) -> &Block {
        self.values.own()
    }

    /// Writes `samples.npy` and `samples.json` to `folder`, with `samples.vtu` for a field and `samples.csv` for constants.
    pub fn write(&self, folder: impl AsRef<Path>) -> Result<()> {
        self.values.read_on_first(|column| self.write_from(folder.as_ref(), column))?.unwrap_or(Ok(()))
    }

    /// The same with a function that fetches each `sample`.
    fn write_from(&self, folder: &Path, sample: &dyn Fn(usize) -> solvers::Result<Vec<f64>>) -> Result<()> {
        let Self { posterior, first, values, constants, outlet } = self;
        let (size, count) = values.shape();
        let mut files: Vec<(&str, Writer<'_>)> = vec![(
            "samples.npy",
            Box::new(|out| {
                write_npy_by_columns(out, [size, count], &|k| Ok(sample(k).map_err(std::io::Error::other)?))
            }),
        )];
        let unknowns = &posterior.unknowns;
        if let Some((first_space, _)) = &unknowns.field {
            let mut vtu = FieldFile::new(first_space)?;
            let mut arrays = Vec::new();
            let mut columns = Columns::new(count);
            let mut row = 0;
            for (number, (space, _)) in unknowns.fields().enumerate() {
                let carrier = vtu.carrier_apart(space)?;
                let prefix =
                    unknowns.field_names.get(number).map_or(String::new(), |name| format!("{name}_"));
                let name = |k: usize| format!("{prefix}sample_{:02}", first + k + 1);
                arrays.extend(columns.arrays(carrier, row..row + space.size(), name));
                row += space.size();
            }
            files.push((
                "samples.vtu",
                Box::new(move |out| vtu.write_with(out, &arrays, &|key| columns.values(key, sample))),
            ));
        }
        let path = posterior.path.as_ref().map(|path| path.to_string_lossy());
        let mut summary = json!({ "format_version": FORMAT_VERSION, "posterior": path, "first": first + 1, "count": count, "seed": posterior.seed });
        for (name, (space, _)) in unknowns.field_names.iter().zip(unknowns.fields()) {
            summary["fields"][name] = json!({ "nodes": space.size() });
        }
        let names: Vec<&str> = posterior.unknowns.constants.iter().map(|own| own.name.as_str()).collect();
        if !names.is_empty() {
            summary["unknowns"] = names.as_slice().into();
            let by_constant = constants.transpose();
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
        let folder = outlet.folder(folder);
        let outdated = if folder.file("samples.json").exists() { &SAMPLES[..] } else { &[] };
        folder.replace(files.chain([("samples.json", as_json(&summary))]).collect(), outdated)
    }
}
