// Transactions whose COMMIT was sent and never answered. Thread-safe.
//
// The server may commit one at any later time. If a load had answered by then, the cache would keep the old value for
// good. So each call first has the server end those that are still running, and waits until it has.
#pragma once

#include <list>
#include <string>

#include "base/src/threads/mutex.hpp"
#include "storage/src/postgresql/connection.hpp"

namespace headroom::detail {

class PostgresqlDoubts {
 public:
  /// Either number alone may come to stand for someone else's work: the id, after a crash.
  struct Transaction {
    std::string process;
    std::string id;

    friend bool operator==(const Transaction&, const Transaction&) = default;
  };
  /// A list of one, so that it can be put in doubt without allocating.
  using Begun = std::list<Transaction>;

  static Result<Begun> begin(PostgresqlConnection& connection, const SqlDeadline& deadline);
  /// If the outcome is unknown, the error is `timeout` or `disconnected`, and the transaction is in doubt.
  Result<> commit(PostgresqlConnection& connection, Begun transaction, const SqlDeadline& deadline) noexcept;
  /// On success, each transaction that was in doubt has committed visibly, or never will.
  Result<> settle(PostgresqlConnection& connection, const SqlDeadline& deadline);

 private:
  Mutex mutex_;
  std::list<Transaction> doubtful_ HEADROOM_GUARDED_BY(mutex_);
};

}  // namespace headroom::detail
