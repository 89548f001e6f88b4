//! Without the feature `link`, names under `local.` are asked of the resolvers like any other.

use std::convert::Infallible;
use std::io;
use std::marker::PhantomData;
use std::task::Context;

use dso_core::client::Config;
use dso_core::{Client, Time};

pub(super) struct Local<R>(Infallible, PhantomData<fn() -> R>);

impl<R> Local<R> {
    pub(super) fn new(_: &mut Client, _: &Config) -> io::Result<Option<Self>> {
        Ok(None)
    }

    pub(super) fn network_changed(&mut self, _: Time) {
        match self.0 {}
    }

    pub(super) fn turn(&mut self, _: &mut Context<'_>, _: Time, _: &mut Client) -> Option<Time> {
        match self.0 {}
    }
}
