//! The files that a run leaves.

use std::io::Write;
use std::path::Path;

use invero_io as io;
use invero_solvers::DividedBlock;
use invero_solvers::dense::column;

use super::common::{as_json, as_text};
use super::vtu::{Array, Columns, FieldFile, StateCarrier};
use super::{chapters, constants, nodal};
use crate::error::Result;
use crate::folder::{self, Writer};
use crate::study::Inference;

/// `fields.vtu`, ready to be written.
struct Fields<'a> {
    file: FieldFile,
    arrays: Vec<Array>,
    samples: Option<(&'a DividedBlock, Columns)>,
}

impl Fields<'_> {
    fn write(&self, out: &mut dyn Write) -> io::Result<()> {
        let Self { file, arrays, samples } = self;
        let Some((block, columns)) = samples else { return file.write(out, &[arrays]) };
        let written =
            block.read_on_first(|column| file.write_with(out, arrays, &|key| columns.values(key, column)));
        written.map_err(std::io::Error::other)?.unwrap_or(Ok(()))
    }
}

impl Inference {
    /// The columns of `parameter.csv` after the position, each with its name. A case with no field has none, and
    /// several follow one another.
    pub fn columns(&self) -> Vec<(String, &[f64])> {
        let Some(field) = self.field() else { return Vec::new() };
        let mut columns = match &self.spread {
            Some(spread) => vec![
                ("map".to_owned(), field),
                ("prior_std".to_owned(), spread.prior_deviation.as_slice()),
                ("posterior_std".to_owned(), spread.deviation.as_slice()),
            ],
            None => vec![("estimate".to_owned(), field)],
        };
        for (_, chapter) in chapters::all(self) {
            columns.extend(chapter.fields().into_iter().map(|(name, values)| (name, &values[..field.len()])));
        }
        columns
    }

    /// `fields.vtu`, with the `columns`, the states, and some eigenvectors and samples.
    fn field_file(&self, columns: &[(String, &[f64])]) -> Result<Fields<'_>> {
        let scene = self.scene();
        let mut file = match self.setup.parameter_space() {
            Some(space) if !self.keys.has_own_names() => FieldFile::new(space)?,
            _ => FieldFile::of_states(scene)?,
        };
        let mut all = columns.to_vec();
        if let Some(vectors) = self.spread.as_ref().map(|spread| &spread.first_eigenvectors) {
            all.extend(
                (0..vectors.ncols()).map(|k| (format!("eigenvector_{:02}", k + 1), column(vectors, k))),
            );
        }
        let mut samples = self.spread.as_ref().map(|own| (&own.samples, Columns::new(own.samples.shape().1)));
        let name = |own: &str| if self.keys.model.is_system() { own.to_owned() } else { "state".to_owned() };
        let mut arrays = StateCarrier::new(scene, &mut file)?.arrays(self.state().as_slice(), name);
        for field in self.setup.fields() {
            let carrier = file.carrier(&field.space)?;
            let name = |own: &str| {
                if self.setup.is_only_m() { own.to_owned() } else { format!("{}_{own}", field.name) }
            };
            arrays.extend(
                all.iter().map(|(own, values)| carrier.scalar(name(own), &values[field.range.clone()])),
            );
            if let Some((_, columns)) = &mut samples {
                arrays.extend(
                    columns.arrays(carrier, field.range.clone(), |k| name(&format!("sample_{:02}", k + 1))),
                );
            }
        }
        Ok(Fields { file, arrays, samples })
    }

    /// The samples, if this rank has only some of their rows and is not the one that writes.
    fn samples_to_hand_over(&self) -> Option<&DividedBlock> {
        Some(&self.spread.as_ref()?.samples).filter(|samples| samples.layout().team().rank() > 0)
    }

    /// Writes `fields.vtu` alone. If the samples are divided, the ranks call this together, and only the first writes.
    pub fn write_fields(&self, out: &mut dyn Write) -> Result<()> {
        match self.samples_to_hand_over() {
            Some(samples) => Ok(samples.read_on_first(|_| ()).map(drop)?),
            None => Ok(self.field_file(&self.columns())?.write(out)?),
        }
    }

    /// Writes the results to `folder`, which is made if need be. They replace earlier ones only once all are complete,
    /// and results that this run does not have are renamed, as `chains.json` is to `chains.previous.json`.
    /// If the run has converged, its checkpoint is then removed.
    pub fn write(&self, folder: impl AsRef<Path>) -> Result<()> {
        let folder = self.outlet.folder(folder.as_ref());
        if !folder.is_written_here() {
            // These two files fetch their tall blocks from all ranks, in this order.
            if let Some(posterior) = self.samples_to_hand_over().and(self.posterior()) {
                self.write_fields(&mut std::io::sink())?;
                posterior.write(&mut std::io::sink())?;
            }
            return Ok(());
        }
        let columns = self.columns();
        let fields = self.field_file(&columns)?;
        let page = self.report()?;
        let summary = self.summary()?;

        let mut files: Vec<(&str, Writer<'_>)> =
            chapters::all(self).into_iter().flat_map(|own| own.1.files(self)).collect();
        if !columns.is_empty() {
            files.push((folder::PARAMETER, nodal::table(self.scene(), &columns)?.into_writer()));
        }
        if !self.setup.unknowns().is_empty() {
            files.push((folder::UNKNOWNS, constants::table(self)));
        }
        files.push((folder::FIT, self.fit()?.into_writer()));
        files.push((folder::FIELDS, Box::new(|out| fields.write(out))));
        if let Some(posterior) = self.posterior() {
            files.push((folder::POSTERIOR, Box::new(|out| posterior.write(out))));
        }
        files.extend([(folder::REPORT, as_text(&page)), (folder::SUMMARY, as_json(&summary))]);
        // Chains that this run has kept, or that it has yet to reach, are no other run's.
        let keeps_chains =
            self.keys.mcmc.is_some() && (self.further.has_chains || !self.estimate.is_converged());
        let mut outdated = folder.earlier_results(&summary["settings"]);
        outdated.retain(|&name| name != folder::CHAINS || !keeps_chains);
        folder.replace(files, &outdated)?;
        if let Some(checkpoints) = self.checkpoints.as_ref().filter(|_| self.estimate.is_converged()) {
            checkpoints.remove(folder::CHECKPOINT);
        }
        Ok(())
    }
}
