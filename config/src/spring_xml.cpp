// The spaces in a Spring file. Its other beans are only reported.
#include <limits>

#include "base/src/system/deadline_clock.hpp"
#include "config/src/readers.hpp"

namespace headroom::detail {
namespace {

std::string_view local_name(const Element& element) { return element.name().substr(element.name().find(':') + 1); }

std::string name_of_space(Element& element) {
  std::string name = "space";
  for (const std::string_view attribute : {"id", "name", "space-name"}) {
    if (const auto given = element.attribute(attribute)) name = given->value;
  }
  return name;
}

/// Of a URL such as jini://*/*/orders?groups=a.
std::optional<std::string> remote_space_in_url(Element& element) {
  const std::optional<Setting> url = local_name(element) == "space" ? element.attribute("url") : std::nullopt;
  if (!url || (!url->value.starts_with("jini:") && !url->value.starts_with("rmi:"))) return std::nullopt;
  const std::string path = url->value.substr(0, url->value.find('?'));
  return path.substr(path.rfind('/') + 1);
}

bool is_embedded_space(Element element) {
  if (remote_space_in_url(element)) return false;
  const std::optional<Setting> type = local_name(element) == "bean" ? element.attribute("class") : std::nullopt;
  return is_among(local_name(element), "embedded-space space") ||
         (type && type->value.ends_with("EmbeddedSpaceFactoryBean"));
}

/// The `value` or `ref` of a bean's <property> that has one of these names.
std::optional<Setting> property_of(const Element& bean, std::string_view names) {
  for (Element& element : bean.all_children()) {
    const std::optional<Setting> name = local_name(element) == "property" ? element.attribute("name") : std::nullopt;
    if (!name || !is_among(name->value, names)) continue;
    std::optional<Setting> value = element.attribute("value");
    for (Element& inner : element.all_children())
      value = local_name(inner) == "ref" ? inner.attribute("bean") : inner.text();
    return Setting{name->value, std::string(trimmed((value ? *value : element.required_attribute("ref")).value)),
                   element.where()};
  }
  return std::nullopt;
}

constexpr std::string_view local_cache_properties =
    "space updateModeName batchSize batchTimeout maxTimeToLive maxDisconnectionDuration";

LocalCacheOptions read_local_cache_options(Element& element) {
  const auto given = [&](std::string_view attribute, std::string_view property) {
    const std::optional<Setting> setting = element.attribute(attribute);
    return setting ? setting : property_of(element, property);
  };
  LocalCacheOptions options;
  if (const auto mode = given("update-mode", "updateModeName")) {
    const std::string_view choice = mode->choice("pull push none");
    if (choice != "pull") options.update_mode = choice == "push" ? UpdateMode::push : UpdateMode::none;
  }
  if (const auto size = given("batch-size", "batchSize")) options.batch_size = size->count(1, 1'000'000);
  const auto read_time = [&](std::string_view attribute, std::string_view property, std::chrono::milliseconds& time) {
    // Java writes "for ever" as its largest long.
    if (const auto set = given(attribute, property)) {
      time = std::min(std::chrono::milliseconds(set->count(0, std::numeric_limits<std::int64_t>::max())),
                      longest_duration);
    }
  };
  read_time("batch-timeout", "batchTimeout", options.batch_timeout);
  read_time("max-time-to-live", "maxTimeToLive", options.max_time_to_live);
  read_time("max-disconnection-duration", "maxDisconnectionDuration", options.max_disconnection_duration);
  return options;
}

// NOLINTBEGIN(misc-no-recursion): XmlFile limits the nesting.
class SpringXml {
 public:
  SpringXml(Spaces& spaces, CacheConfig& config) : spaces_(spaces), config_(config) {}

  void find_beans(const Element& parent) {
    for (Element& element : parent.all_children()) {
      if (local_name(element) == "beans") find_beans(element);
      const std::optional<Setting> id = element.attribute("id");
      if (!id) continue;
      const std::optional<Setting> type = local_name(element) == "bean" ? element.attribute("class") : std::nullopt;
      if (type) classes_[id->value] = type->value;
      if (const auto remote = remote_space_in_url(element)) remote_spaces_[id->value] = *remote;
      if (is_embedded_space(element)) embedded_spaces_[id->value] = name_of_space(element);
      if (local_name(element) == "space-proxy" || (type && type->value.ends_with("SpaceProxyFactoryBean"))) {
        const std::optional<Setting> name = property_of(element, "name spaceName");
        remote_spaces_[id->value] = name ? name->value : name_of_space(element);
      }
    }
  }

  void read(const Element& parent) {
    for (Element& element : parent.all_children()) {
      const std::optional<Setting> type = local_name(element) == "bean" ? element.attribute("class") : std::nullopt;
      const bool is_local =
          local_name(element) == "local-cache" || (type && type->value.ends_with("LocalCacheSpaceFactoryBean"));
      if (local_name(element) == "beans") {
        read(element);
      } else if (is_local || is_embedded_space(element)) {
        read_space(element, is_local);
      } else {
        Setting{std::string(element.name()), "", element.where()}.ignore(config_, "it is Spring's to create");
      }
    }
  }

 private:
  /// The class of the bean that a setting refers to. If the file has no such bean, its name stands for it.
  std::string class_of(const Setting& reference) const {
    const auto found = classes_.find(reference.value);
    return found != classes_.end() ? found->second : reference.value;
  }

  void read_space(Element element, bool is_local_cache) {
    Space space(name_of_space(element), element.where(), spaces_, config_);
    is_local_cache ? read_master(element, space) : read_sources(element, space);
    read_settings(element, space, is_local_cache);
    space.finish();
  }

  void read_master(Element& element, Space& space) const {
    const std::optional<Setting> property = property_of(element, "space");
    const Setting bean = property ? *property : element.required_attribute("space");
    const auto embedded = embedded_spaces_.find(bean.value);
    const auto remote = remote_spaces_.find(bean.value);
    std::string master = remote != remote_spaces_.end() ? remote->second : bean.value;
    if (embedded != embedded_spaces_.end()) {
      master = embedded->second;
    } else {
      space.add({ComponentConfig::Role::master, master, {}, bean.where});
    }
    space.make_local_cache({master, read_local_cache_options(element)});
  }

  void read_sources(Element& element, Space& space) const {
    for (const std::string_view attribute : {"external-data-source", "space-data-source"}) {
      if (const auto bean = element.attribute(attribute))
        space.add({ComponentConfig::Role::loader, class_of(*bean), {}, bean->where});
    }
    for (const std::string_view attribute : {"external-data-source", "space-sync-endpoint"}) {
      if (const auto bean = element.attribute(attribute))
        space.add({ComponentConfig::Role::writer, class_of(*bean), {}, bean->where});
    }
  }

  void read_settings(Element& parent, Space& space, bool is_local_cache = false) {
    for (Element& element : parent.all_children()) {
      const std::string_view name = local_name(element);
      const std::optional<Setting> named = name == "property" ? element.attribute("name") : std::nullopt;
      if (name == "prop") {
        const std::string value(trimmed(element.text().value));
        space.set({element.required_attribute("key").value, value, element.where()});
      } else if (is_among(name, "properties props") || (named && named->value == "properties")) {
        read_settings(element, space);
      } else if (is_among(name, "lru-cache-policy custom-cache-policy")) {
        read_policy(element, space);
      } else if (!is_local_cache || !named || !is_among(named->value, local_cache_properties)) {
        const std::string hint = named ? "" : suggestion(name, {"props", "lru-cache-policy", "custom-cache-policy"});
        Setting{named ? named->value : std::string(element.name()), "", element.where()}.ignore(
            config_, std::string(no_counterpart) + hint);
      }
    }
    parent.ignore_other_attributes(config_, no_counterpart);
  }

  void read_policy(Element& element, Space& space) {
    set(space, "cache_policy", {"", local_name(element) == "lru-cache-policy" ? "0" : "2", element.where()});
    if (const auto size = element.attribute("size")) set(space, "cache_size", *size);
    if (const auto touch = element.attribute("touch-threshold")) set(space, "lruTouchThreshold", *touch);
    if (const auto load = element.attribute("initial-load-percentage")) set(space, "initial_load", *load);
    if (const auto bean = element.attribute("space-eviction-strategy")) {
      set(space, "eviction_strategy", {"", class_of(*bean), bean->where});
    }
    element.finish(config_);
  }

  static void set(Space& space, std::string_view key, const Setting& from) {
    space.set({std::string(engine_prefix) += key, from.value, from.where});
  }

  Spaces& spaces_;
  CacheConfig& config_;
  // By their beans' ids.
  ConfigProperties classes_;
  ConfigProperties embedded_spaces_;
  ConfigProperties remote_spaces_;
};
// NOLINTEND(misc-no-recursion)

}  // namespace

void read_spaces_xml(const Element& top, Spaces& spaces, CacheConfig& config) {
  const std::size_t before = config.regions.size();
  SpringXml spring(spaces, config);
  spring.find_beans(top);
  spring.read(top);
  if (config.regions.size() != before) return;
  const Element root = top.all_children().at(0);
  throw Mistake(root.where(), "the file has neither Geode's <cache> nor a GigaSpaces <embedded-space>" +
                                  suggestion(root.name(), {"cache", "client-cache"}));
}

}  // namespace headroom::detail
