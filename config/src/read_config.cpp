// Which reader gets which file, and what must hold across all of them.
#include <algorithm>
#include <filesystem>

#include <headroom/config.hpp>

#include "base/src/errors.hpp"
#include "config/src/java_properties.hpp"
#include "config/src/readers.hpp"

namespace headroom {
namespace detail {
namespace {

constexpr std::size_t longest_region_name = 255;

/// Takes off what makes a setting a JVM's argument, as in -Dgemfire.log-level.
Setting without_prefix(Setting setting) {
  for (const std::string_view prefix : {"-D", "gemfire.", "geode."}) {
    if (setting.name.starts_with(prefix)) setting.name.erase(0, prefix.size());
  }
  return setting;
}

/// Of each name only the last counts.
std::vector<Setting> last_of_each(const std::vector<Setting>& settings, CacheConfig& config) {
  std::map<std::string_view, const Setting*> last;
  for (const Setting& setting : settings) last[setting.name] = &setting;
  std::vector<Setting> kept;
  for (const Setting& setting : settings) {
    if (last[setting.name] == &setting) {
      kept.push_back(setting);
    } else {
      setting.ignore(config, "it is set again at " + last[setting.name]->where);
    }
  }
  return kept;
}

void read_xml(ConfigText text, const ConfigProperties& properties, Spaces& spaces, CacheConfig& config) {
  config.xml_files.push_back(text.path);
  const XmlFile file(std::move(text), properties);
  const std::vector<Element> roots = file.top().all_children();
  if (!is_among(roots.at(0).name(), "cache client-cache")) {
    read_spaces_xml(file.top(), spaces, config);
  } else if (roots.size() == 1) {
    read_cache_xml(roots[0], config);
  } else {
    throw Mistake(roots[1].where(), "the XML is not well-formed: there is an element after the end of the cache");
  }
}

void check_region_names(const CacheConfig& config) {
  std::map<std::string_view, std::string_view> declared;
  for (const RegionConfig& region : config.regions) {
    const std::string name = "the region " + in_quotes(region.name);
    if (region.name.empty() || region.name.size() > longest_region_name) {
      throw Mistake(region.where, name + " needs a name of 1 to 255 bytes");
    }
    if (const auto [first, is_new] = declared.emplace(region.name, region.where); !is_new) {
      throw Mistake(region.where, name + " is declared twice, first at " + std::string(first->second));
    }
  }
}

/// In the order of the files and their lines, and each once.
void sort_ignored(std::vector<IgnoredSetting>& ignored) {
  const auto place = [](const IgnoredSetting& setting) {
    const std::string_view where = setting.where;
    return std::tuple(where.substr(0, where.rfind(':')), where.size(), where, std::string_view(setting.name));
  };
  std::ranges::sort(ignored, {}, place);
  ignored.erase(std::ranges::unique(ignored, {}, place).begin(), ignored.end());
}

/// From beside the file that names it.
void add_named_xml(const Setting& named, std::vector<ConfigText>& xml_files, CacheConfig& config) {
  const std::filesystem::path naming_file = named.where.substr(0, named.where.rfind(':'));
  const std::filesystem::path path = naming_file.parent_path() / named.value;
  std::error_code unknown;
  if (!xml_files.empty()) {
    named.ignore(config, "an XML file was given as well");
  } else if (std::filesystem::exists(path, unknown) || unknown) {
    xml_files.push_back(ConfigText::read(path));
  } else if (named.value == "cache.xml") {
    named.ignore(config, "it names the default file, and there is none");
  } else {
    named.reject("but there is no file " + in_quotes(path.string()));
  }
}

CacheConfig read_files(const std::vector<std::string>& paths, ConfigProperties properties) {
  CacheConfig config;
  std::vector<ConfigText> xml_files;
  std::vector<Setting> geode;
  Spaces spaces;
  const auto add = [&](const Setting& setting) {
    (Spaces::concerns(setting) ? spaces.defaults : geode).push_back(setting);
  };
  for (const std::string& path : paths) {
    ConfigText file = ConfigText::read(path);
    if (file.is_xml()) {
      xml_files.push_back(std::move(file));
    } else if (lower_case(path).ends_with(".xml")) {
      throw Mistake(path, "it is empty, or does not start with \"<\", so it is not XML");
    } else {
      for (const Setting& setting : parse_properties(file)) add(without_prefix(setting));
    }
  }
  for (const auto& [name, value] : properties) {
    if (is_setting_name(name)) add(without_prefix({name, value, std::string(given_properties)}));
  }
  geode = last_of_each(geode, config);
  for (const Setting& setting : geode) {
    if (setting.name.starts_with("custom-")) properties.try_emplace(setting.name, setting.value);
  }

  if (const std::optional<Setting> named = read_geode_properties(geode, config))
    add_named_xml(*named, xml_files, config);
  for (ConfigText& file : xml_files) read_xml(std::move(file), properties, spaces, config);
  spaces.finish(config);
  const CacheOptions& cache = config.cache;
  if (cache.heap_watermarks && (cache.eviction_heap_percentage || cache.critical_heap_percentage != 0)) {
    throw Mistake(config.xml_files.back(),
                  "the heap has both a space's watermarks and Geode's percentages; drop the percentages, or set "
                  "memory_usage.enabled to false");
  }
  check_region_names(config);
  sort_ignored(config.ignored);
  return config;
}

}  // namespace

bool is_setting_name(const std::string& name) {
  const Setting setting = without_prefix({name, "", ""});
  return setting.name != name || Spaces::concerns(setting) || name == "OFF_HEAP_FREE_LIST_COUNT";
}

}  // namespace detail

Result<CacheConfig> read_config(const std::vector<std::string>& files, const ConfigProperties& properties) noexcept {
  return detail::guarded([&]() -> Result<CacheConfig> {
    try {
      return detail::read_files(files, properties);
    } catch (const detail::Mistake& mistake) {
      return detail::fail_with_text(mistake.code, mistake.what());
    }
  });
}

}  // namespace headroom
