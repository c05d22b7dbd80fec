// A bounded pool of database connections. Thread-safe.
#pragma once

#include <cstddef>
#include <list>
#include <memory>
#include <utility>
#include <vector>

#include "base/src/threads/mutex.hpp"
#include "storage/src/sql/deadline.hpp"

namespace headroom::detail {

/// A semaphore that serves waiters in order of arrival, so that none times out while later ones overtake it.
class SqlPermits {
 public:
  struct Return {
    std::size_t count;
    void operator()(SqlPermits* permits) const noexcept {
      const Lock lock(permits->mutex_);
      permits->free_ += count;
      permits->changed_.notify_all();
    }
  };
  using Held = std::unique_ptr<SqlPermits, Return>;

  explicit SqlPermits(std::size_t count) noexcept : free_(count) {}

  /// Null if the deadline comes first.
  Held take(std::size_t count, const SqlDeadline& deadline) {
    const Lock lock(mutex_);
    const auto place = waiting_.insert(waiting_.end(), count);
    bool granted = false;
    while (true) {
      granted = place == waiting_.begin() && free_ >= count;
      if (granted || deadline.passed()) break;
      changed_.wait_for(mutex_, deadline.left());
    }
    waiting_.erase(place);
    changed_.notify_all();
    if (granted) free_ -= count;
    return {granted ? this : nullptr, Return{count}};
  }

 private:
  Mutex mutex_;
  Condition changed_;
  std::size_t free_ HEADROOM_GUARDED_BY(mutex_);
  std::list<std::size_t> waiting_ HEADROOM_GUARDED_BY(mutex_);
};

/// A connection is kept only if it `is_idle()`: open, and in no statement or transaction.
template <typename Connection>
class SqlPool {
 public:
  /// The right to one connection. If none was idle it is null, and the holder opens one.
  class Lease {
   public:
    Lease(SqlPool& pool, SqlPermits::Held permit) noexcept
        : connection(pool.take_idle()), pool_(pool), permit_(std::move(permit)) {}
    Lease(Lease&&) noexcept = default;
    ~Lease() {
      if (connection && connection->is_idle()) pool_.keep(std::move(connection));
      connection.reset();  // Before the permit goes, or the bound would not hold.
    }

    std::unique_ptr<Connection> connection;

   private:
    SqlPool& pool_;
    SqlPermits::Held permit_;
  };

  explicit SqlPool(std::size_t size) : size_(size), permits_(size) { idle_.reserve(size); }

  /// With `alone`, no other lease is out for as long as this one is.
  Result<Lease> lease(const SqlDeadline& deadline, bool alone = false) {
    SqlPermits::Held permit = permits_.take(alone ? size_ : 1, deadline);
    if (!permit)
      return deadline.missed("no database connection was free within {} ms; raise max_connections or timeout");
    return Lease(*this, std::move(permit));
  }

 private:
  std::unique_ptr<Connection> take_idle() noexcept {
    const Lock lock(mutex_);
    if (idle_.empty()) return nullptr;
    std::unique_ptr<Connection> warmest = std::move(idle_.back());
    idle_.pop_back();
    return warmest;
  }
  void keep(std::unique_ptr<Connection> connection) noexcept {
    const Lock lock(mutex_);
    idle_.push_back(std::move(connection));
  }

  const std::size_t size_;
  SqlPermits permits_;
  Mutex mutex_;
  std::vector<std::unique_ptr<Connection>> idle_ HEADROOM_GUARDED_BY(mutex_);  // Has room for all, so never allocates.
};

}  // namespace headroom::detail
