import { render } from "preact";

render(<h1>looplab</h1>, document.body);
