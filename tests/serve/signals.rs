//! A hang-up, with standard error in a file as under `synfab run 2>&1 | tee log`.

use std::io::{BufRead, BufReader};
use std::os::unix::process::CommandExt;
use std::process::{Child, Stdio};

use super::common::Folder;
use super::common::served::{Served, signal};

/// A run that has calibrated its MZIs, and inherited `action` for SIGHUP.
#[allow(unsafe_code)]
fn run_with_light(folder: &Folder, action: libc::sighandler_t) -> Child {
    let mut command = folder.command(&["run", "--profile", "served.yaml"]);
    // SAFETY: `signal` may be called between fork and exec.
    unsafe {
        command.pre_exec(move || {
            libc::signal(libc::SIGHUP, action);
            Ok(())
        });
    }
    let command = command.stdout(Stdio::null()).stderr(Stdio::piped());
    let mut run = command.spawn().unwrap();
    // The reader then goes away, as `tee` does with the terminal.
    let mut lines = BufReader::new(run.stderr.take().unwrap()).lines();
    assert!(lines.any(|line| line.unwrap().starts_with("tuning")));
    run
}

#[test]
fn a_hang_up_leaves_the_bench_safe_unless_it_was_to_be_ignored() {
    for (action, name, status) in [
        (libc::SIG_DFL, "HUP", 1),
        (libc::SIG_DFL, "QUIT", 1),
        (libc::SIG_IGN, "HUP", 0),
    ] {
        let folder = Folder::new();
        let served = Served::start(&folder, &[]);
        let mut run = run_with_light(&folder, action);
        signal(&run, name);
        assert_eq!(run.wait().unwrap().code(), Some(status), "{name}");
        // A run that ends well leaves the chip programmed.
        assert_eq!(served.stop()["heaters_off"], status == 1, "{name}");
    }
}
