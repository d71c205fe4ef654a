!> Polytopes to start and to restart from.
module thalweg_polytope_building
    use thalweg_coordinate_poll, only: coordinate_poll, lengthen, unnoticed
    use thalweg_kinds, only: dp, infinity, int64
    use thalweg_objective_evaluator, only: objective_evaluator
    use thalweg_polytope, only: polytope
    use thalweg_polytope_types, only: polytope_options
    use thalweg_resolution, only: least_step
    use thalweg_stencils, only: first_typical, forward_point
    implicit none
    private
    public :: vertex_count, build_first, rebuild

contains

    pure integer function vertex_count(dimensions, options)
        integer, intent(in) :: dimensions
        type(polytope_options), intent(in) :: options
        vertex_count = dimensions + merge(max(1, dimensions), 1, options%complex)
    end function vertex_count

    !> The polytope that the options ask for, about the evaluator's evaluated start. Its extents are
    !> left as the poll's steps. Steps are lengthened until the function changes by `least_delta`.
    subroutine build_first(shape, poll, eval, options, least_delta)
        type(polytope), intent(inout) :: shape
        type(coordinate_poll), intent(inout) :: poll
        type(objective_evaluator), intent(inout) :: eval
        type(polytope_options), intent(in) :: options
        real(dp), intent(in) :: least_delta
        integer :: i, n

        n = size(poll%steps)
        poll%held(:) = eval%bounds%lower == eval%bounds%upper
        if (allocated(options%vertices) .or. options%side > 0) then
            call begin(shape, eval)
            do i = 1, n
                if (allocated(options%vertices)) then
                    shape%x(:, i + 1) = options%vertices(:, i + 1)
                    ! If the function failed at the first vertex, another has taken its place.
                    if (all(shape%x(:, i + 1) == shape%x(:, 1))) then
                        shape%x(:, i + 1) = options%vertices(:, 1)
                    end if
                else
                    call regular_vertex(shape%x(:, 1), options%side, i, shape%x(:, i + 1))
                end if
                call add_vertex(shape, eval)
            end do
            call complete(shape, n, options)
        else
            call first_steps(eval, options, poll%steps)
            call rebuild(shape, poll, eval, options, least_delta)
        end if
        call shape%extents(poll%steps)
    end subroutine build_first

    !> A fresh polytope about the best point, with a step downhill along each axis that is not held
    !> (the oriented restart of Kelley, 1999). A complex adds a vertex for each pair in turn.
    subroutine rebuild(shape, poll, eval, options, least_delta)
        type(polytope), intent(inout) :: shape
        type(coordinate_poll), intent(in) :: poll
        type(objective_evaluator), intent(inout) :: eval
        type(polytope_options), intent(in) :: options
        real(dp), intent(in) :: least_delta
        real(dp) :: h
        integer :: j, dimensions, vertex

        call begin(shape, eval)
        do j = 1, size(poll%steps)
            if (poll%held(j)) cycle
            h = merge(-poll%steps(j), poll%steps(j), poll%center%gradient(j) > 0)
            call step_along(shape, eval, j, h, least_delta)
        end do
        dimensions = shape%k - 1
        do vertex = 2, vertex_count(dimensions, options) - dimensions
            ! Back along one step and aside along the next, so that no three vertices are in line.
            associate (x => shape%x)
                x(:, shape%k + 1) = x(:, vertex + 1) + (x(:, 1) - x(:, vertex))
            end associate
            call add_vertex(shape, eval)
        end do
        call complete(shape, dimensions, options)
    end subroutine rebuild

    !> Steps in proportion to each variable, or for a complex to its range where that is modest.
    pure subroutine first_steps(eval, options, steps)
        type(objective_evaluator), intent(in) :: eval
        type(polytope_options), intent(in) :: options
        real(dp), intent(out) :: steps(:)
        integer(int64), parameter :: modulus = 2147483647_int64, multiplier = 48271
        real(dp), parameter :: widest_range = 100
        integer(int64) :: state
        real(dp) :: x, range, uniform
        integer :: j

        state = modulo(multiplier*options%seed, modulus)
        do j = 1, size(steps)
            x = eval%outcome%x(j)
            range = eval%bounds%upper(j) - eval%bounds%lower(j)
            steps(j) = max(abs(x), first_typical(x))
            if (allocated(options%typical_x)) steps(j) = max(abs(x), options%typical_x(j))
            if (options%complex .and. range <= widest_range*max(steps(j), 1.0_dp)) steps(j) = range
            steps(j) = min(steps(j), range)/2
            if (options%seed <= 0) cycle
            ! Lehmer's generator picks a side, and from half to one and a half times as far.
            state = modulo(multiplier*state, modulus)
            uniform = 2*real(state, dp)/real(modulus, dp) - 1
            steps(j) = steps(j)*(uniform + sign(0.5_dp, uniform))
        end do
    end subroutine first_steps

    !> Vertex i of the n that make a regular simplex with `corner` (Spendley and others 1962).
    pure subroutine regular_vertex(corner, side, i, vertex)
        real(dp), intent(in) :: corner(:), side
        integer, intent(in) :: i
        real(dp), intent(out) :: vertex(:)
        real(dp) :: n

        n = size(corner)
        vertex = corner + side/sqrt(2.0_dp)*(sqrt(n + 1) - 1)/n
        vertex(i) = vertex(i) + side/sqrt(2.0_dp)
    end subroutine regular_vertex

    pure subroutine begin(shape, eval)
        type(polytope), intent(inout) :: shape
        type(objective_evaluator), intent(in) :: eval

        shape%k = 1
        shape%x(:, 1) = eval%outcome%x
        shape%f(1) = eval%outcome%value
    end subroutine begin

    !> Add a vertex along axis j from the first, far enough for the function to notice.
    subroutine step_along(shape, eval, j, h, least_delta)
        type(polytope), intent(inout) :: shape
        type(objective_evaluator), intent(inout) :: eval
        integer, intent(in) :: j
        real(dp), value :: h
        real(dp), intent(in) :: least_delta
        real(dp) :: x, growth, delta

        x = shape%x(j, 1)
        h = sign(max(abs(h), least_step(eval, x)), h)
        growth = 0
        shape%k = shape%k + 1
        shape%x(:, shape%k) = shape%x(:, 1)
        do
            shape%x(j, shape%k) = forward_point(eval%bounds, j, x, h)
            call eval%value(shape%x(:, shape%k), shape%f(shape%k))
            delta = shape%f(shape%k) - shape%f(1)
            if (abs(delta) > least_delta .and. .not. unnoticed(eval, shape%f(1), delta)) exit
            if (abs(shape%x(j, shape%k) - x) < abs(h)/2) exit
            if (.not. lengthen(h, x, growth)) exit
        end do
        if (shape%f(shape%k) < infinity) return
        shape%x(j, shape%k) = forward_point(eval%bounds, j, x, -h)
        shape%k = shape%k - 1
        call add_vertex(shape, eval)
    end subroutine step_along

    !> Evaluate the next column, drawing it towards the first where the function is not finite.
    subroutine add_vertex(shape, eval)
        type(polytope), intent(inout) :: shape
        type(objective_evaluator), intent(inout) :: eval
        integer, parameter :: max_retreats = 5
        integer :: retreats

        shape%k = shape%k + 1
        associate (x => shape%x(:, shape%k), f => shape%f(shape%k))
            call eval%bounds%project(x)
            do retreats = 0, max_retreats
                if (retreats > 0) x = 0.75_dp*shape%x(:, 1) + 0.25_dp*x
                call eval%value(x, f)
                if (f < infinity .or. .not. eval%outcome%running()) exit
            end do
        end associate
    end subroutine add_vertex

    pure subroutine complete(shape, dimensions, options)
        type(polytope), intent(inout) :: shape
        integer, intent(in) :: dimensions
        type(polytope_options), intent(in) :: options

        call shape%choose_coefficients(merge(dimensions, 2, options%adaptive))
        call shape%arrange()
    end subroutine complete

end module thalweg_polytope_building
