// Starts a cache from the cache.xml named on the command line, such as configure.xml, and supplies its loader.
#include <headroom/config.hpp>
#include <iostream>

using namespace headroom;

int main(int argc, char** argv) {
  const auto renderer = [](const ConfigProperties& parameters) {
    return DataSource{.load = [tag = parameters.at("tag")](std::string_view name) {
      return "<" + tag + ">" + std::string(name) + "</" + tag + ">";
    }};
  };
  const auto start = [&](const CacheConfig& config) {
    return start_cache(config, {.sources = {{"com.example.Renderer", renderer}}});
  };

  const Result<ConfiguredCache> started =
      read_config({argv + 1, argv + argc}, {{"gemfire.off-heap-memory-size", "64m"}}).and_then(start);
  if (!started) {
    std::cerr << started.error().message() << '\n';
    return 1;
  }
  std::cout << started->cache().region("pages").value().get("home").value().view() << '\n';
}
