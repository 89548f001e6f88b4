//! The async client and server on real loopback sockets. Each test takes the client's runtime, then the server's.

/// Runs each of these tests on each runtime, and with each runtime's client against the other's server.
macro_rules! suite {
    (on each: $($test:ident),* $(,)?) => {
        suite!(@on tokio, [dso_tokio::Tokio], $($test)*);
        suite!(@on async_std, [dso_async_std::AsyncStd], $($test)*);
    };
    ($($test:ident),* $(,)?) => {
        suite!(@on tokio, dso_tokio::Tokio, dso_tokio::Tokio, $($test)*);
        suite!(@on async_std, dso_async_std::AsyncStd, dso_async_std::AsyncStd, $($test)*);
        suite!(@on tokio_to_async_std, dso_tokio::Tokio, dso_async_std::AsyncStd, $($test)*);
        suite!(@on async_std_to_tokio, dso_async_std::AsyncStd, dso_tokio::Tokio, $($test)*);
    };
    (@on $module:ident, [$runtime:ty], $($test:ident)*) => {
        mod $module {
            $(#[test]
            fn $test() {
                crate::support::run::<$runtime>(super::$test::<$runtime>());
            })*
        }
    };
    (@on $module:ident, $client:ty, $server:ty, $($test:ident)*) => {
        mod $module {
            $(#[test]
            fn $test() {
                crate::support::run::<$client>(super::$test::<$client, $server>());
            })*
        }
    };
}

mod fallback;
#[cfg(feature = "private")]
mod pairing;
mod pins;
mod plain_peer;
mod push;
mod registration;
mod relay;
mod router;
mod server;
mod support;
mod tls;
mod zones;
