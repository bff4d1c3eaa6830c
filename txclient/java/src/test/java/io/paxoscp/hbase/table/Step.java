package io.paxoscp.hbase.table;

import java.io.IOException;
import org.apache.hadoop.hbase.client.Table;

/** One call of a sequence. Calls change their arguments, so each table gets its own equal ones. */
final class Step {
  final Kind kind;
  private final long seed;
  private final Requests.Setting setting;

  Step(Kind kind, long seed, Requests.Setting setting) {
    this.kind = kind;
    this.seed = seed;
    this.setting = setting;
  }

  /** Returns what was noted while the call was drawn. */
  Requests drawn() throws IOException {
    Requests requests = requests();
    kind.draw(requests);
    return requests;
  }

  /** Makes the call on a table. */
  Outcome on(Table table) throws IOException, InterruptedException {
    Call call = kind.draw(requests());
    Object answer = call.outcomeOn(table);
    return new Outcome(answer, Show.any(answer) + "\n    leaving " + call);
  }

  String describe() throws IOException {
    return kind + " " + kind.draw(requests());
  }

  private Requests requests() {
    Dice dice = new Dice(seed);
    dice.allowBadFamilies(dice.oneIn(setting == Requests.Setting.NO_DELETES ? 30 : 6));
    return new Requests(dice, setting);
  }

  /** What a call gave. */
  static final class Outcome {
    /** The answer or the exception. */
    final Object answer;

    /** The answer and what the call left in its arguments. This is what must agree. */
    final String text;

    Outcome(Object answer, String text) {
      this.answer = answer;
      this.text = text;
    }
  }
}
