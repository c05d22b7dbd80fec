#include "cli/src/shell/commands/serve.hpp"

#include <fcntl.h>
#include <fmt/chrono.h>
#include <fmt/format.h>
#include <algorithm>
#include <csignal>
#include <cstdio>

#include "cli/src/common/text.hpp"
#include "cli/src/shell/process/signal_action.hpp"
#include "server/src/common/databases.hpp"

namespace headroom::cli {
namespace {

constexpr const char* default_region_name = "default";

/// Threads inherit the mask, so these signals reach `wait` alone. One that comes during the start is kept for it.
class StopSignals {
 public:
  StopSignals() {
    sigemptyset(&signals_);
    sigaddset(&signals_, SIGTERM);
    sigaddset(&signals_, SIGINT);
    pthread_sigmask(SIG_BLOCK, &signals_, &previous_);
  }
  StopSignals(const StopSignals&) = delete;
  StopSignals& operator=(const StopSignals&) = delete;
  ~StopSignals() {
    // A second signal asks for the stop that has just been made.
    const timespec at_once{};
    while (sigtimedwait(&signals_, nullptr, &at_once) > 0) {
    }
    pthread_sigmask(SIG_SETMASK, &previous_, nullptr);
  }

  std::string_view wait() const {
    int signal = 0;
    sigwait(&signals_, &signal);
    return signal == SIGINT ? "SIGINT" : "SIGTERM";
  }

 private:
  sigset_t signals_{};
  sigset_t previous_{};
};

/// Relative paths of disk stores start in the server's directory.
class WorkingDirectory {
 public:
  explicit WorkingDirectory(const std::filesystem::path& path) : previous_(open(".", O_PATH | O_CLOEXEC)) {
    if (chdir(path.c_str()) != 0) fail_from_errno("cannot enter " + path.string());
  }
  WorkingDirectory(const WorkingDirectory&) = delete;
  WorkingDirectory& operator=(const WorkingDirectory&) = delete;
  ~WorkingDirectory() { [[maybe_unused]] const int returned = fchdir(previous_.number()); }

 private:
  Descriptor previous_;
};

/// Thread-safe, since each line is one write. A line that cannot be written is lost, and the server goes on.
class ServerLog {
 public:
  ServerLog(const std::filesystem::path& path, bool is_foreground)
      : file_(open(path.c_str(), O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, 0640)), is_foreground_(is_foreground) {
    if (!file_.is_open()) fail_from_errno("cannot write " + path.string());
    if (!is_foreground) dup2(file_.number(), STDERR_FILENO);  // For the last words of a crash.
  }

  void record(LogLevel level, std::string_view text) const { file_.write_all(line_for(level, text)); }
  void write(LogLevel level, std::string_view text) const {
    record(level, text);
    if (is_foreground_) std::fputs(line_for(level, text).c_str(), stderr);
  }

 private:
  static std::string line_for(LogLevel level, std::string_view text) {
    return fmt::format("{:%FT%TZ} {}: {}\n", fmt::gmtime(std::time(nullptr)), to_string(level), printable(text));
  }

  Descriptor file_;
  bool is_foreground_;
};

/// Those in the stores that exist. No store is made for the asking.
std::vector<StoredRegion> stored_regions(const ConfiguredCache& started, const CacheConfig& config) {
  std::vector<StoredRegion> all;
  for (const auto& [name, options] : config.disk_stores) {
    if (!std::filesystem::exists(options.directory)) continue;
    const std::shared_ptr<DiskStore> store = require(started.disk_store(name));
    for (StoredRegion& region : require(store->regions())) {
      region.options.disk_store = store;
      all.push_back(std::move(region));
    }
  }
  return all;
}

RegionOptions default_region_options(const CacheOptions& cache) {
  return {.off_heap = cache.off_heap_memory_size != 0 || cache.max_memory != 0, .eviction = Eviction::heap_lru()};
}

void create_undeclared_regions(ConfiguredCache& started, const CacheConfig& config) {
  Cache& cache = started.cache();
  std::vector<StoredRegion> stored = stored_regions(started, config);
  // It comes first, to be database 0.
  const auto stored_default = std::ranges::find(stored, default_region_name, &StoredRegion::name);
  if (stored_default != stored.end()) std::rotate(stored.begin(), stored_default, stored_default + 1);
  if (config.regions.empty() && stored_default == stored.end()) {
    require(cache.create_region(default_region_name, default_region_options(config.cache)));
  }
  for (const auto& [name, options] : stored) {
    if (const auto declared = std::ranges::find(config.regions, name, &RegionConfig::name);
        declared != config.regions.end()) {
      // The files have the last word on its options, but must not hide its entries.
      if (declared->options.persistent && require(started.disk_store(declared->disk_store)) == options.disk_store)
        continue;
      throw Failure(
          fmt::format("{}: the region {} has entries in a disk store that this does not make it persistent in; "
                      "declare it as before, or start without the declaration and destroy it",
                      declared->where, excerpt(name)));
    }
    if (const Result<Region> restored = cache.create_region(name, options); !restored) {
      throw Failure(
          fmt::format("the persistent region {} cannot be restored: {}", excerpt(name), restored.error().message()));
    }
  }
}

// A file that cannot be loaded stops the start, since the next stop would overwrite it.
void load_snapshot(Cache& cache, const std::filesystem::path& file, const ServerLog& log) {
  if (access(file.parent_path().c_str(), W_OK | X_OK) != 0)
    fail_from_errno("no snapshot could be saved in " + file.parent_path().string());
  const Result<SnapshotStats> loaded = cache.load_snapshot(file);
  if (loaded) {
    log.write(
        LogLevel::info,
        fmt::format("loaded {} entries from {}; {} had expired, {} had no room, and {} had no region", loaded->entries,
                    file.string(), loaded->expired, loaded->without_room, loaded->without_region));
  } else if (loaded.error().code() != Errc::not_found) {
    throw Failure(loaded.error().message() + "; move it away to start with an empty cache");
  }
}

// A snapshot fills only regions that exist, so the spare databases are made for it, and those that stay empty go again.
void load_snapshot_and_spares(Cache& cache, const ServerPlan& plan, const ServerLog& log) {
  std::vector<Region> spares;
  for (std::size_t number = 1; plan.server.spare_databases && number <= detail::Databases::last_spare; ++number) {
    const std::string name = detail::Databases::spare_name(number);
    if (!cache.region(name)) spares.push_back(require(cache.create_region(name, *plan.server.spare_databases)));
  }
  load_snapshot(cache, plan.snapshot_file, log);
  for (const Region& spare : spares) {
    if (spare.size() == 0) require(cache.destroy_region(spare.name()));
  }
}

void save_snapshot(const Cache& cache, const std::filesystem::path& file, const ServerLog& log) {
  log.write(LogLevel::info,
            fmt::format("saved {} entries to {}", require(cache.save_snapshot(file)).entries, file.string()));
}

}  // namespace

void serve(ServerPlan plan, bool is_foreground, const std::function<void(const ServerStatus&)>& on_ready) {
  const SignalAction no_broken_pipe(SIGPIPE, SIG_IGN);
  const StopSignals signals;
  const ServerDirectory directory(plan.directory);
  const DirectoryLock lock(directory);
  const ServerLog log(directory.log_file(), is_foreground);
  const WorkingDirectory inside(directory.path());
  for (const std::string& note : plan.notes) log.record(LogLevel::warning, note);
  try {
    plan.config.cache.log_sink = [&log](LogLevel level, std::string_view line) { log.write(level, line); };
    ConfiguredCache started = require(start_cache(plan.config));
    create_undeclared_regions(started, plan.config);
    plan.server.disk_store = [&started](std::string_view name) { return started.disk_store(name); };
    if (plan.config.regions.empty()) plan.server.spare_databases = default_region_options(plan.config.cache);
    plan.server.database_numbers_file = directory.database_numbers_file();
    detail::InternalCache(started.cache()).set_process_ceiling(plan.process_ceiling);
    if (!plan.snapshot_file.empty()) load_snapshot_and_spares(started.cache(), plan, log);
    Server server = require(Server::start(started.cache(), plan.server));

    const ServerStatus status{plan.server.name, plan.server.bind_address, server.port(), server.http_port().value_or(0),
                              plan.server.tls_certificate_file};
    lock.publish(status);
    log.record(LogLevel::info, fmt::format("{} started as process {}, on port {} of {}", status.name, getpid(),
                                           status.port, status.bind_address));
    on_ready(status);
    log.write(LogLevel::info, fmt::format("stopping on {}", signals.wait()));
    server.stop();
    if (!plan.snapshot_file.empty()) save_snapshot(started.cache(), plan.snapshot_file, log);
  } catch (const std::exception& error) {
    const std::string message = in_terms_of_options(error.what());
    log.record(LogLevel::error, message);
    throw Failure(message);
  }
  log.write(LogLevel::info, "stopped");
}

}  // namespace headroom::cli
