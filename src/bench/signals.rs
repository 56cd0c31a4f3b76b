//! The signals that ask synfab to stop.

/// Resolves at Ctrl-C, SIGTERM or the loss of the terminal. From this call on, which needs a
/// runtime, none of them ends the process, so a second one cannot cut a ramp short.
pub fn stop_signal() -> impl Future<Output = ()> + Send + 'static {
    let waits = listen();
    async move {
        if waits.is_empty() {
            std::future::pending::<()>().await;
        }
        futures_util::future::select_all(waits).await;
    }
}

type Wait = std::pin::Pin<Box<dyn Future<Output = Option<()>> + Send>>;

#[cfg(unix)]
fn listen() -> Vec<Wait> {
    use tokio::signal::unix::{SignalKind as Kind, signal};
    let mut kinds = vec![Kind::interrupt(), Kind::terminate(), Kind::quit()];
    // `nohup` asks for a hang-up to be ignored. Otherwise it would kill with every output on.
    if !is_ignored(libc::SIGHUP) {
        kinds.push(Kind::hangup());
    }
    let signals = kinds.into_iter().filter_map(|kind| signal(kind).ok());
    Vec::from_iter(signals.map(|mut it| Box::pin(async move { it.recv().await }) as Wait))
}

#[cfg(unix)]
#[allow(unsafe_code)]
fn is_ignored(signal: libc::c_int) -> bool {
    // SAFETY: all zeros is a valid `sigaction`, and without a new action the call only reads.
    unsafe {
        let mut present: libc::sigaction = std::mem::zeroed();
        libc::sigaction(signal, std::ptr::null(), &mut present) == 0
            && present.sa_sigaction == libc::SIG_IGN
    }
}

#[cfg(windows)]
fn listen() -> Vec<Wait> {
    use tokio::signal::windows::{ctrl_break, ctrl_c, ctrl_close};
    let waits = [
        ctrl_c().map(|mut it| Box::pin(async move { it.recv().await }) as Wait),
        ctrl_break().map(|mut it| Box::pin(async move { it.recv().await }) as Wait),
        ctrl_close().map(|mut it| Box::pin(async move { it.recv().await }) as Wait),
    ];
    waits.into_iter().flatten().collect()
}
