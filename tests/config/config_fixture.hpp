// Configuration files, written from text.
#pragma once

#include <headroom/config.hpp>

#include "tests/support/support.hpp"

namespace headroom::test {

class ConfigTest : public testing::Test {
 protected:
  /// Returns its path.
  std::string file(const std::string& name, std::string_view text) const {
    folder.write("/" + name, text);
    return folder.path() + "/" + name;
  }
  Result<CacheConfig> read(std::string_view text, const ConfigProperties& properties = {}) const {
    return read_config({file("file", text)}, properties);
  }
  Result<CacheConfig> read_cache(const std::string& inside, const ConfigProperties& properties = {}) const {
    return read("<cache>" + inside + "</cache>", properties);
  }

  static CacheConfig valid(const Result<CacheConfig>& config) {
    if (!config) throw std::runtime_error(config.error().message());
    return *config;
  }
  static testing::AssertionResult is_mistake(const Result<CacheConfig>& config, std::string_view words) {
    return fails(config, Errc::invalid_argument, words);
  }
  /// Each as "line name".
  static std::vector<std::string> ignored_in(const CacheConfig& config) {
    std::vector<std::string> all;
    all.reserve(config.ignored.size());
    for (const auto& [name, reason, where] : config.ignored)
      all.push_back(where.substr(where.rfind(':') + 1) + " " + name);
    return all;
  }

  TemporaryDirectory folder;
};

}  // namespace headroom::test
