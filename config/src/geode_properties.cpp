// Geode's gemfire.properties.
#include <algorithm>

#include "config/src/readers.hpp"

namespace headroom::detail {
namespace {

constexpr std::string_view honoured_properties =
    "off-heap-memory-size lock-memory log-level cache-xml-file OFF_HEAP_FREE_LIST_COUNT";
constexpr std::string_view server_properties =
    "name redis-port redis-bind-address redis-password server-bind-address http-service-port";
constexpr std::string_view cluster_properties =
    "ack-severe-alert-threshold ack-wait-threshold async-distribution-timeout async-max-queue-size "
    "async-queue-timeout bind-address cluster-configuration-dir conflate-events conserve-sockets delta-propagation "
    "disable-auto-reconnect disable-tcp distributed-system-id distributed-transactions durable-client-id "
    "durable-client-timeout enable-cluster-configuration enable-network-partition-detection enforce-unique-host "
    "groups load-cluster-configuration-from-dir locator-wait-time locators max-num-reconnect-tries "
    "max-wait-time-reconnect mcast-address mcast-flow-control mcast-port mcast-recv-buffer-size "
    "mcast-send-buffer-size mcast-ttl member-timeout membership-bind-address membership-port-range "
    "redundancy-zone remote-locators remove-unresponsive-client roles socket-buffer-size "
    "socket-lease-time start-locator tcp-port udp-fragment-size udp-recv-buffer-size udp-send-buffer-size "
    "use-cluster-configuration";
constexpr std::string_view jvm_properties =
    "deploy-working-dir disable-jmx jmx-manager jmx-manager-access-file jmx-manager-bind-address "
    "jmx-manager-hostname-for-clients jmx-manager-http-port jmx-manager-password-file jmx-manager-port "
    "jmx-manager-start jmx-manager-update-rate serializable-object-filter thread-monitor-enabled "
    "thread-monitor-interval-ms thread-monitor-time-limit-ms user-command-packages validate-serializable-objects";
constexpr std::string_view other_properties =
    "archive-disk-space-limit archive-file-size-limit enable-management-rest-service enable-time-statistics "
    "http-service-bind-address log-disk-space-limit log-file log-file-size-limit "
    "memcached-bind-address memcached-port memcached-protocol redis-enabled "
    "start-dev-rest-api statistic-archive-file statistic-sample-rate statistic-sampling-enabled";

std::size_t off_heap_size(const Setting& setting) {
  if (setting.value.empty()) return 0;
  const bool is_bare = setting.value.find_first_not_of("0123456789") == std::string::npos;
  const Result<std::size_t> size = parse_bytes(is_bare ? setting.value + "m" : setting.value);
  if (!size) setting.reject("which is not a size, such as 512m or 4g");
  return *size;
}

/// Geode's own sample file lists every property, and leaves those empty that are not set.
void read_server_properties(const std::vector<Setting>& settings, CacheConfig& config) {
  const auto given = [&](std::string_view name) {
    const auto found = std::ranges::find(settings, name, &Setting::name);
    return found != settings.end() && !found->value.empty() ? &*found : nullptr;
  };
  ServerConfig& server = config.server;
  if (const Setting* name = given("name")) server.name = name->value;
  if (const Setting* password = given("redis-password")) server.password = password->value;
  if (const Setting* port = given("redis-port")) server.port = port->port();
  if (const Setting* port = given("http-service-port")) {
    server.serves_http = port->port() != 0;
    if (server.serves_http) server.http_port = port->port();
  }
  for (const Setting* address : {given("redis-bind-address"), given("server-bind-address")}) {
    if (address == nullptr) continue;
    if (!server.bind_address) server.bind_address = address->value;
    if (server.bind_address != address->value) address->ignore(config, "redis-bind-address takes its place");
  }
}

void ignore_property(const Setting& setting, CacheConfig& config) {
  const std::string_view name = setting.name;
  const auto contains = [&](std::string_view part) { return name.find(part) != std::string_view::npos; };
  if (name.starts_with("custom-")) return;  // These are for ${name}.
  if (name.starts_with("security-") || name.starts_with("ssl-") || contains("-ssl-")) {
    setting.ignore(config, "no encryption or authentication comes of it");
  } else if (is_among(name, cluster_properties)) {
    setting.ignore(config, for_a_cluster);
  } else if (is_among(name, jvm_properties) || name.starts_with("javax.") || name.starts_with("sysprop-")) {
    setting.ignore(config, for_a_jvm);
  } else if (is_among(name, other_properties)) {
    setting.ignore(config, no_counterpart);
  } else {
    Names known;
    for (const std::string_view list :
         {honoured_properties, server_properties, cluster_properties, jvm_properties, other_properties}) {
      std::ranges::copy(names_in(list), std::back_inserter(known));
    }
    const std::string unknown = "there is no property " + in_quotes(name) + suggestion(name, known);
    if (setting.where != given_properties) throw Mistake(setting.where, unknown);
    setting.ignore(config, unknown);
  }
}

}  // namespace

std::optional<Setting> read_geode_properties(const std::vector<Setting>& settings, CacheConfig& config) {
  std::optional<Setting> cache_xml;
  for (const Setting& setting : settings) {
    if (setting.name == "off-heap-memory-size") {
      config.cache.off_heap_memory_size = off_heap_size(setting);
    } else if (setting.name == "OFF_HEAP_FREE_LIST_COUNT") {
      config.cache.max_optimized_value_size = 8 * setting.count(1, 2_MiB);
    } else if (setting.name == "lock-memory") {
      config.cache.lock_memory = setting.flag();
    } else if (setting.name == "log-level") {
      config.cache.log_level = setting.log_level();
    } else if (setting.name == "cache-xml-file") {
      if (!setting.value.empty()) cache_xml = setting;
    } else if (!is_among(setting.name, server_properties)) {
      ignore_property(setting, config);
    }
  }
  read_server_properties(settings, config);
  return cache_xml;
}

}  // namespace headroom::detail
