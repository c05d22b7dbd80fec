// What a local cache stands in front of. Link headroom::local_cache.
#pragma once

#include <chrono>
#include <cstddef>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>

#include <headroom/region.hpp>

namespace headroom {

/// Called from many threads, and by any number of local caches. Each call must end within a timeout of its own. One
/// that cannot reach the data gets `disconnected` or `timeout`, and what is thrown comes back as `callback_failed`.
class Master {
 public:
  struct Found {
    std::size_t index = 0;     ///< Of the key, among those that were asked for.
    std::string_view value{};  ///< It need last only for the call.
    /// How long a copy may be kept, counted from when the read began. 0 if it must not be, and `nullopt` for no limit.
    std::optional<std::chrono::milliseconds> lifetime{};
  };
  using OnFound = detail::FunctionRef<void(const Found&)>;
  using KeyFilter = detail::FunctionRef<bool(std::string_view key)>;

  /// Where a feed reports what may have changed.
  class Changes {
   public:
    virtual void key(std::string_view key) = 0;
    /// It costs a walk over the local cache.
    virtual void keys_where(KeyFilter filter) = 0;
    virtual void all_keys() = 0;

   protected:
    ~Changes() = default;
  };

  /// Later releases may append fields.
  struct FeedOptions {
    /// Without them, the feed only watches the connection.
    bool changes = true;
  };

  /// One local cache's link to the master. One thread at a time uses it, and it does not outlive the master.
  class Feed {
   public:
    virtual ~Feed() = default;
    /// Waits up to `timeout` for changes, and reports each only once a read would see it. An error says that changes
    /// may have been missed, and ends the feed.
    virtual Result<> poll(std::chrono::milliseconds timeout, Changes& changed) = 0;
  };

  virtual ~Master() = default;

  /// Calls `found` once for each of the keys that has a value, in any order.
  virtual Result<> read(std::span<const std::string_view> keys, OnFound found) = 0;
  /// As `Region::commit`. A plain put or remove is a batch of one.
  virtual Result<> commit(std::span<const Operation> batch) = 0;
  /// Removes the key and returns its value, or gives `not_found`.
  virtual Result<std::string> take(std::string_view key) = 0;
  /// The feed has every change from the moment that this returns.
  virtual Result<std::unique_ptr<Feed>> follow(const FeedOptions& options) = 0;
};

/// A region of this process, in any cache. Once it is closed, this master is disconnected.
[[nodiscard]] Result<std::shared_ptr<Master>> region_master(const Region& region) noexcept;

}  // namespace headroom
