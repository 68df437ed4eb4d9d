//! Finds MUMPS and hypre, and reads their declarations from the installed headers.
//!
//! `MUMPS_DIR` and `HYPRE_DIR` name installations outside the system's own folders.

#[cfg(not(feature = "mpi"))]
fn main() {}

#[cfg(feature = "mpi")]
fn main() -> Result<(), Box<dyn std::error::Error>> {
    use std::path::PathBuf;

    let mut includes =
        build_probe_mpi::probe().map_err(|causes| format!("MPI was not found: {causes:?}"))?.include_paths;
    for (variable, library) in [("MUMPS_DIR", "dmumps"), ("HYPRE_DIR", "HYPRE")] {
        println!("cargo::rerun-if-env-changed={variable}");
        println!("cargo::rustc-link-lib={library}");
        if let Some(root) = std::env::var_os(variable).map(PathBuf::from) {
            println!("cargo::rustc-link-search={}", root.join("lib").display());
            includes.push(root.join("include"));
        }
    }
    includes.push("/usr/include/hypre".into());
    let bindings = bindgen::builder()
        .header_contents(
            "solvers.h",
            "#include <dmumps_c.h>\n#include <HYPRE.h>\n#include <HYPRE_parcsr_ls.h>\n",
        )
        .clang_args(includes.iter().map(|folder| format!("-I{}", folder.display())))
        .allowlist_function(
            "dmumps_c|HYPRE_(Init|ClearAllErrors|IJ(Matrix|Vector)|BoomerAMG|ParCSR(PCG|GMRES)).*",
        )
        .allowlist_var("HYPRE_PARCSR")
        .blocklist_type("MPI_Comm")
        .raw_line("use mpi::ffi::MPI_Comm;")
        .derive_default(true)
        .generate_comments(false)
        .layout_tests(false)
        .generate()
        .map_err(|cause| format!("the headers of MUMPS or hypre were not found: {cause}"))?;
    // In newer versions of hypre, `HYPRE_Init` is only a macro for this function.
    println!("cargo::rustc-check-cfg=cfg(hypre_has_initialize)");
    if bindings.to_string().contains("fn HYPRE_Initialize(") {
        println!("cargo::rustc-cfg=hypre_has_initialize");
    }
    bindings.write_to_file(PathBuf::from(std::env::var("OUT_DIR")?).join("solvers.rs"))?;
    Ok(())
}
