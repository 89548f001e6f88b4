//! What must hold of the published crates: `cargo test --workspace --features private --test release`.

mod api;
mod dependencies;

use std::path::Path;
use std::process::Command;

fn workspace() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap()
}

/// Runs it in the workspace, and gives its output.
#[track_caller]
fn run(command: &mut Command) -> Vec<u8> {
    let output = command.current_dir(workspace()).output().unwrap();
    assert!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
    output.stdout
}

fn metadata() -> serde_json::Value {
    let words = ["metadata", "--locked", "--all-features", "--format-version=1", "--filter-platform=host-tuple"];
    serde_json::from_slice(&run(Command::new(env!("CARGO")).args(words))).unwrap()
}
