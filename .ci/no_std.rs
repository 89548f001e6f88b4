//! Compiles only if nothing under dso-core links std, whose panic handler would clash with this one.

#![no_std]

extern crate dso_core;

#[panic_handler]
fn panic(_: &core::panic::PanicInfo<'_>) -> ! {
    loop {}
}
