/// Below the sound servers' own threads, which we depend on, and above everything ordinary.
const REALTIME_PRIORITY: libc::c_int = 4;

/// Asks for real-time scheduling for this thread and those it starts, and says whether it was granted.
#[allow(unsafe_code)]
pub fn request_realtime() -> bool {
    // SAFETY: all zeros is a valid `sched_param`, and the call only reads it.
    unsafe {
        let mut parameters: libc::sched_param = std::mem::zeroed();
        parameters.sched_priority = REALTIME_PRIORITY;
        libc::pthread_setschedparam(libc::pthread_self(), libc::SCHED_RR, &raw const parameters) == 0
    }
}
