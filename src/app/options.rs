//! The flags of `lintel run`, and those that it shares with the commands that only look.

use std::net::{IpAddr, SocketAddr};
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::builder::BoolishValueParser;
use clap::{ArgAction, Args, ValueEnum};
use tracing::level_filters::LevelFilter;

use crate::compile::Environment;
use crate::model::Host;
use crate::proxy::AccessLog;
use crate::source::{self, Api, Files, Namespaces, Source};

/// Which objects are read, and as whose.
#[derive(Args, Clone, Debug)]
pub struct Selection {
    /// Read these YAML or JSON files and folders instead of the cluster; - is standard input
    #[arg(short, long = "file", value_name = "PATH", num_args = 1.., env = "LINTEL_FILE")]
    pub files: Vec<PathBuf>,
    /// The name of the IngressClass, GatewayClass and LintelConfig to serve
    #[arg(long, value_name = "NAME", default_value = "lintel", env = "LINTEL_CLASS", value_parser = name)]
    pub class: String,
    /// A further IngressClass, served with ingress-nginx's defaults
    #[arg(long, value_name = "NAME", env = "LINTEL_NGINX_CLASS", value_parser = name)]
    pub nginx_class: Option<String>,
    /// Lintel's own namespace, which holds its certificates and Lease [default: the pod's or kubeconfig's]
    #[arg(long, value_name = "NAME", env = "LINTEL_NAMESPACE", value_parser = name)]
    pub namespace: Option<String>,
    /// Read only these namespaces of the cluster [default: all]
    #[arg(long, value_name = "A,B", value_delimiter = ',', env = "LINTEL_WATCH_NAMESPACES", value_parser = name)]
    pub watch_namespaces: Vec<String>,
    /// The HTTP port as clients know it [default: 80; with `run -f`, the port of --http]
    #[arg(long, value_name = "PORT", env = "LINTEL_PUBLIC_HTTP_PORT", value_parser = clap::value_parser!(u16).range(1..))]
    pub public_http_port: Option<u16>,
    /// The HTTPS port as clients know it [default: 443; with `run -f`, the port of --https]
    #[arg(long, value_name = "PORT", env = "LINTEL_PUBLIC_HTTPS_PORT", value_parser = clap::value_parser!(u16).range(1..))]
    pub public_https_port: Option<u16>,
    /// Whether a Gateway may get a Service of its own
    #[arg(long, value_name = "BOOL", default_value = "true", env = "LINTEL_GATEWAY_SERVICES")]
    #[arg(action = ArgAction::Set, value_parser = BoolishValueParser::new(), hide_possible_values = true)]
    pub gateway_services: bool,
}

#[derive(Args, Clone, Debug)]
pub struct Options {
    #[command(flatten)]
    pub selection: Selection,
    /// Where to serve HTTP [default: [::]:8080; with -f, 127.0.0.1:8080]
    #[arg(long, value_name = "ADDR", env = "LINTEL_HTTP", value_parser = address)]
    pub http: Option<SocketAddr>,
    /// Where to serve HTTPS [default: [::]:8443; with -f, 127.0.0.1:8443]
    #[arg(long, value_name = "ADDR", env = "LINTEL_HTTPS", value_parser = address)]
    pub https: Option<SocketAddr>,
    /// Where to serve /healthz, /readyz and /metrics [default: [::]:9090; with -f, 127.0.0.1:9090]
    #[arg(long, value_name = "ADDR", env = "LINTEL_METRICS", value_parser = address)]
    pub metrics: Option<SocketAddr>,
    /// Where to serve read-only inspection, which asks for no password [default: 127.0.0.1:9091]
    #[arg(long, value_name = "ADDR", env = "LINTEL_ADMIN", value_parser = address)]
    pub admin: Option<SocketAddr>,
    /// Threads that serve traffic [default: the CPU limit]
    #[arg(long, value_name = "N", env = "LINTEL_WORKERS")]
    pub workers: Option<NonZeroUsize>,
    /// Log each request to standard output
    #[arg(long, value_name = "FORMAT", default_value = "off", env = "LINTEL_ACCESS_LOG")]
    pub access_log: AccessLog,
    /// The form of the log on standard error
    #[arg(long, value_name = "FORMAT", default_value = "text", env = "LINTEL_LOG_FORMAT")]
    pub log_format: LogFormat,
    /// error, warn, info, debug or trace
    #[arg(long, value_name = "LEVEL", default_value = "info", env = "LINTEL_LOG_LEVEL")]
    pub log_level: LevelFilter,
    /// With -f, where certificates and keys are kept [default: ~/.local/state/lintel]
    #[arg(long, value_name = "PATH", env = "LINTEL_STATE_DIR")]
    pub state_dir: Option<PathBuf>,
    /// How long to go on accepting connections after SIGTERM [default: 5s; with -f, 0s]
    #[arg(long, value_name = "TIME", env = "LINTEL_SHUTDOWN_DELAY", value_parser = duration)]
    pub shutdown_delay: Option<Duration>,
    /// How long requests then have to finish
    #[arg(long, value_name = "TIME", default_value = "20s", env = "LINTEL_DRAIN_TIMEOUT", value_parser = duration)]
    pub drain_timeout: Duration,

    /// The Service in front of Lintel, in its own namespace: it gives the addresses for status and the replicas
    #[arg(long, value_name = "NAME", env = "LINTEL_SERVICE", value_parser = name, help_heading = IN_CLUSTER)]
    pub service: Option<String>,
    /// IP addresses or host names to put in status instead of the Service's
    #[arg(long, value_name = "A,B", value_delimiter = ',', env = "LINTEL_PUBLISH_ADDRESS", help_heading = IN_CLUSTER)]
    pub publish_address: Vec<Host>,
    /// Write no object's status
    #[arg(long, env = "LINTEL_NO_STATUS", value_parser = BoolishValueParser::new(), help_heading = IN_CLUSTER)]
    pub no_status: bool,
    /// Also write the status of Ingresses of --nginx-class, once ingress-nginx is gone
    #[arg(long, env = "LINTEL_NGINX_STATUS", value_parser = BoolishValueParser::new(), help_heading = IN_CLUSTER)]
    pub nginx_status: bool,
    /// This pod's name
    #[arg(long, value_name = "NAME", env = "LINTEL_POD_NAME", help_heading = IN_CLUSTER)]
    pub pod_name: Option<String>,
    /// This pod's address, whose family is preferred for dual-stack backends
    #[arg(long, value_name = "IP", env = "LINTEL_POD_IP", help_heading = IN_CLUSTER)]
    pub pod_ip: Option<IpAddr>,
}

#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
pub enum LogFormat {
    Text,
    Json,
}

impl Selection {
    /// `None` if no files are named.
    pub fn open_files(&self, state: Option<&Path>) -> Result<Option<Files>, source::Error> {
        let open = || Files::open(&self.files, state, &self.class, &Environment::default().controller);
        (!self.files.is_empty()).then(open).transpose()
    }

    pub async fn watch_cluster(&self) -> Result<(Source, Api), source::Error> {
        let api = Api::connect().await?;
        let namespaces = Namespaces { watched: self.watch_namespaces.clone(), own: self.own_namespace(Some(&api)) };
        Ok((Source::cluster(&api, &namespaces), api))
    }

    pub fn own_namespace(&self, api: Option<&Api>) -> String {
        self.namespace.as_deref().or(api.map(|api| api.client.default_namespace())).unwrap_or("default").to_owned()
    }

    /// `ports` are the public ports to use if no flag names them.
    pub fn environment(&self, api: Option<&Api>, ports: (u16, u16)) -> Environment {
        Environment {
            class: self.class.as_str().into(),
            nginx_class: self.nginx_class.as_deref().map(Into::into),
            namespace: self.own_namespace(api).into(),
            http_port: self.public_http_port.unwrap_or(ports.0),
            https_port: self.public_https_port.unwrap_or(ports.1),
            files: api.is_none(),
            gateway_services: self.gateway_services,
            ..Environment::default()
        }
    }
}

fn name(text: &str) -> Result<String, &'static str> {
    let name = text.trim();
    source::is_name(name).then(|| name.to_owned()).ok_or("a name has only lower-case letters, digits, '-' and '.'")
}

fn address(text: &str) -> Result<SocketAddr, &'static str> {
    let full = match text.split_once(':') {
        Some(("", port)) => format!("[::]:{port}"),
        Some(("localhost", port)) => format!("127.0.0.1:{port}"),
        _ => text.to_owned(),
    };
    full.parse().map_err(|_| "give an IP address and a port, such as 127.0.0.1:8080, or :8080 for every address")
}

fn duration(text: &str) -> Result<Duration, &'static str> {
    let parsed = text.parse::<jiff::SignedDuration>().ok().and_then(|signed| signed.try_into().ok());
    parsed.or((text == "0").then_some(Duration::ZERO)).ok_or("give a number and a unit, such as 500ms, 5s or 1m30s")
}

const IN_CLUSTER: &str = "In a cluster";
