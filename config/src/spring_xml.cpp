// The spaces in a Spring file. Its other beans are only reported.
#include "config/src/readers.hpp"

namespace headroom::detail {
namespace {

std::string_view local_name(const Element& element) { return element.name().substr(element.name().find(':') + 1); }

// NOLINTBEGIN(misc-no-recursion): XmlFile limits the nesting.
class SpringXml {
 public:
  SpringXml(Spaces& spaces, CacheConfig& config) : spaces_(spaces), config_(config) {}

  void find_beans(const Element& parent) {
    for (Element& element : parent.all_children()) {
      if (local_name(element) == "beans") find_beans(element);
      const std::optional<Setting> id = local_name(element) == "bean" ? element.attribute("id") : std::nullopt;
      const std::optional<Setting> type = id ? element.attribute("class") : std::nullopt;
      if (type) classes_[id->value] = type->value;
    }
  }

  void read(const Element& parent) {
    for (Element& element : parent.all_children()) {
      const std::optional<Setting> type = local_name(element) == "bean" ? element.attribute("class") : std::nullopt;
      const bool is_local =
          local_name(element) == "local-cache" || (type && type->value.ends_with("LocalCacheSpaceFactoryBean"));
      if (local_name(element) == "beans") {
        read(element);
      } else if (is_local || is_among(local_name(element), "embedded-space space") ||
                 (type && type->value.ends_with("EmbeddedSpaceFactoryBean"))) {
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
    std::string name = "space";
    for (const std::string_view attribute : {"id", "name", "space-name"}) {
      if (const auto given = element.attribute(attribute)) name = given->value;
    }
    Space space(name, element.where(), spaces_, config_);
    if (is_local_cache) space.make_local_cache();
    for (const std::string_view attribute : {"external-data-source", "space-data-source"}) {
      if (const auto bean = element.attribute(attribute))
        space.add({ComponentConfig::Role::loader, class_of(*bean), {}, bean->where});
    }
    for (const std::string_view attribute : {"external-data-source", "space-sync-endpoint"}) {
      if (const auto bean = element.attribute(attribute))
        space.add({ComponentConfig::Role::writer, class_of(*bean), {}, bean->where});
    }
    read_settings(element, space);
    space.finish();
  }

  void read_settings(Element& parent, Space& space) {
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
      } else {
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
  ConfigProperties classes_;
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
