//! Installs the command as a stranger would, away from the checkout, and builds against one crate alone.

use std::ffi::OsStr;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::SystemTime;

use crate::{Result, cargo, metadata, output, root};

const ROM_PROGRAM: &str = r#"use invero_rom::{Pod, Truncation};

fn main() {
    let snapshots = nalgebra::DMatrix::from_fn(50, 9, |i, j| (i * j) as f64 + (i as f64).sin());
    assert_eq!(Pod::new(Truncation::Error(1e-6)).compute(&snapshots).unwrap().rank(), 2);
}
"#;

struct Stranger {
    /// A folder outside the checkout.
    home: PathBuf,
    /// The workspace's own build folder, which saves compiling its dependencies again.
    target: PathBuf,
    /// Flags that leave our own crates unoptimized. The tests have optimized the same code, and what is left to check is that
    /// the sources are whole.
    unoptimized: Vec<String>,
}

impl Drop for Stranger {
    fn drop(&mut self) {
        _ = fs::remove_dir_all(&self.home);
    }
}

impl Stranger {
    fn cargo<S: AsRef<OsStr>>(
        &self,
        folder: &Path,
        arguments: impl IntoIterator<Item = S>,
    ) -> Result<String> {
        output(cargo().current_dir(folder).env("CARGO_TARGET_DIR", &self.target).args(arguments))
    }

    /// Installs from `source`, and runs the README's commands in an empty folder.
    fn install(&self, name: &str, source: &[&str]) -> Result {
        let folder = self.home.join(name);
        fs::create_dir_all(&folder)?;
        let flags = self.unoptimized.iter().map(String::as_str).chain(source.iter().copied());
        self.cargo(&folder, ["install", "--quiet", "--root", "."].into_iter().chain(flags))?;
        for arguments in ["new aquifer d", "run d/case.toml --out r", "sample r/posterior.npz --out r"] {
            output(Command::new(folder.join("bin/invero")).current_dir(&folder).args(arguments.split(' ')))?;
        }
        let summary: serde_json::Value = serde_json::from_slice(&fs::read(folder.join("r/summary.json"))?)?;
        if summary["converged"] != true || !folder.join("r/report.html").exists() {
            return Err(format!("the program installed from {name} did not solve the aquifer").into());
        }
        println!("installs from {name}, and solves the aquifer");
        Ok(())
    }

    /// Makes Cargo forget those of our crates that it has compiled since `start`.
    ///
    /// It takes the files of a git checkout never to change, and would reuse those builds for any later commit.
    fn forget_builds_since(&self, start: SystemTime) -> Result {
        for unit in fs::read_dir(self.target.join("release/.fingerprint"))? {
            let unit = unit?;
            let stamp = fs::metadata(unit.path().join("invoked.timestamp")).and_then(|file| file.modified());
            if unit.file_name().to_string_lossy().starts_with("invero")
                && stamp.is_ok_and(|time| time >= start)
            {
                fs::remove_dir_all(unit.path())?;
            }
        }
        Ok(())
    }

    /// Packs and unpacks every published crate, and has Cargo use those in place of a registry's.
    fn unpack(&self, packages: &[(String, String)]) -> Result<impl Fn(&str) -> PathBuf + use<>> {
        let packing = [
            "package",
            "--quiet",
            "--workspace",
            "--exclude=xtask",
            "--exclude=invero-examples",
            "--exclude=invero-python",
            "--no-verify",
            "--allow-dirty",
        ];
        self.cargo(root(), packing)?;
        let home = self.home.clone();
        let mut patches = String::from("[patch.crates-io]\n");
        for (name, version) in packages {
            let archive = self.target.join(format!("package/{name}-{version}.crate"));
            fs::create_dir_all(home.join(name))?;
            // The archives' files all bear one old date, which would pass for unchanged.
            output(
                Command::new("tar")
                    .args(["-xmf"])
                    .arg(archive)
                    .args(["--strip-components=1", "-C"])
                    .arg(home.join(name)),
            )?;
            // The workspace's lock file holds the same versions, and no checksums of crates that are not yet published.
            fs::copy(root().join("Cargo.lock"), home.join(name).join("Cargo.lock"))?;
            patches += &format!("{name} = {{ path = {:?} }}\n", home.join(name));
        }
        fs::create_dir_all(home.join(".cargo"))?;
        fs::write(home.join(".cargo/config.toml"), patches)?;
        Ok(move |name: &str| home.join(name))
    }

    fn use_rom_alone(&self, version: &str) -> Result {
        let folder = self.home.join("scratch");
        fs::create_dir_all(folder.join("src"))?;
        let dependencies = format!("invero-rom = \"{version}\"\nnalgebra = \"*\"");
        fs::write(
            folder.join("Cargo.toml"),
            format!("[package]\nname = \"scratch\"\nedition = \"2024\"\n[dependencies]\n{dependencies}\n"),
        )?;
        fs::write(folder.join("src/main.rs"), ROM_PROGRAM)?;
        fs::copy(root().join("Cargo.lock"), folder.join("Cargo.lock"))?;
        // The program is tiny, so that optimizing it would take far longer than running it.
        self.cargo(&folder, ["run", "--quiet", "--release", "--config", "profile.release.opt-level=0"])?;
        let tree = self.cargo(&folder, ["tree", "--quiet"])?;
        if let Some(other) = ["invero-mesh", "invero-fem"].into_iter().find(|other| tree.contains(other)) {
            return Err(format!("invero-rom brings in {other}").into());
        }
        println!("invero-rom builds alone, without meshes and finite elements");
        Ok(())
    }
}

pub fn check() -> Result {
    let metadata = metadata()?;
    let text = |value: &serde_json::Value| value.as_str().unwrap_or_default().to_owned();
    let published =
        metadata["packages"].as_array().into_iter().flatten().filter(|package| package["publish"].is_null());
    let packages: Vec<_> =
        published.map(|package| (text(&package["name"]), text(&package["version"]))).collect();
    let home = std::env::temp_dir().join(format!("invero-install-{}", std::process::id()));
    let unoptimized = packages
        .iter()
        .filter(|package| package.0 != "invero-mpi")
        .map(|(name, _)| format!("--config=profile.release.package.{name}.opt-level=0"))
        .collect();
    let stranger = Stranger { home, target: text(&metadata["target_directory"]).into(), unoptimized };

    // A clone on a branch stands for the published repository, whatever state the checkout is in.
    let clone = stranger.home.join("repository");
    output(Command::new("git").args(["clone", "--quiet"]).arg(root()).arg(&clone))?;
    output(Command::new("git").current_dir(&clone).args(["checkout", "--quiet", "-B", "published"]))?;
    let start = SystemTime::now();
    let installed =
        stranger.install("git", &["--locked", "--git", &format!("file://{}", clone.display()), "invero-cli"]);
    installed.and(stranger.forget_builds_since(start))?;

    let unpacked = stranger.unpack(&packages)?;
    let path = unpacked("invero-cli").to_string_lossy().into_owned();
    stranger.install("archives", &["--locked", "--path", &path])?;
    stranger.use_rom_alone(&packages[0].1)
}
