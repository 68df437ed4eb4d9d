//! The files that a run leaves.

use std::io::Write;
use std::path::Path;

use invero_solvers::dense::column;

use super::common::{as_json, as_text};
use super::vtu::{Array, FieldFile, StateCarrier};
use super::{chapters, constants, nodal};
use crate::error::Result;
use crate::folder::{self, Writer};
use crate::study::Inference;

const EIGENVECTORS_WRITTEN: usize = 10;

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
    fn field_file(&self, columns: &[(String, &[f64])]) -> Result<(FieldFile, Vec<Array>)> {
        let scene = self.scene();
        let mut file = match self.setup.parameter_space() {
            Some(space) if !self.keys.has_own_names() => FieldFile::new(space)?,
            _ => FieldFile::of_states(scene)?,
        };
        let mut all = columns.to_vec();
        if let Some((posterior, spread)) = self.posterior().zip(self.spread.as_ref()) {
            let eigenvectors = posterior.laplace.eigenpairs().vectors();
            for (name, block, most) in
                [("eigenvector", eigenvectors, EIGENVECTORS_WRITTEN), ("sample", &spread.samples, usize::MAX)]
            {
                all.extend(
                    (0..block.ncols().min(most)).map(|k| (format!("{name}_{:02}", k + 1), column(block, k))),
                );
            }
        }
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
        }
        Ok((file, arrays))
    }

    /// Writes `fields.vtu` alone.
    pub fn write_fields(&self, out: &mut dyn Write) -> Result<()> {
        let (vtu, arrays) = self.field_file(&self.columns())?;
        Ok(vtu.write(out, &[&arrays])?)
    }

    /// Writes the results to `folder`, which is made if need be. They replace earlier ones only once all are complete,
    /// and results that this run does not have are renamed, as `chains.json` is to `chains.previous.json`.
    /// If the run has converged, its checkpoint is then removed.
    pub fn write(&self, folder: impl AsRef<Path>) -> Result<()> {
        let folder = self.outlet.folder(folder.as_ref());
        if !folder.is_written_here() {
            return Ok(());
        }
        let columns = self.columns();
        let (vtu, arrays) = self.field_file(&columns)?;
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
        files.push((folder::FIELDS, Box::new(|out| vtu.write(out, &[&arrays]))));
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
