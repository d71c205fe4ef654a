!> A proximal interior-point method for sparse convex quadratic programs (Schwan, Jiang, Kuhn and
!> Jones 2023). The proximal terms make every Newton system quasi-definite, whatever the ranks of
!> the Hessian and of the constraints.
module thalweg_interior_point
    use thalweg_interior_iterate, only: interior_iterate
    use thalweg_interior_kkt, only: kkt_system
    use thalweg_interior_model, only: interior_model
    use thalweg_interior_optimality, only: acceptable, candidate, proves_infeasible, &
        proves_no_minimum, tight
    use thalweg_interior_polish, only: polish
    use thalweg_interior_steps, only: find_start, stepper
    use thalweg_iterate, only: swap
    use thalweg_kinds, only: dp, infinity
    use thalweg_options, only: chosen
    use thalweg_qp_types, only: qp_options, qp_outcome
    use thalweg_status, only: status_infeasible, status_iteration_limit, status_nonconvex, &
        status_numerical_failure, status_optimal, status_unbounded
    use thalweg_vectors, only: largest_magnitude
    implicit none
    private
    public :: solve_by_interior_point

    ! At this error the active set is usually known, and a first polish saves two iterations.
    real(dp), parameter :: promising = 1.0e-5_dp

    type :: interior_run
        type(kkt_system) :: system
        type(interior_iterate) :: point
        type(stepper) :: steps
        type(candidate) :: best, trial
        integer, allocatable :: sides(:)
        real(dp), allocatable :: work(:)
        !> The least sum of the errors so far, and the iterations since it last fell by a tenth.
        real(dp) :: record = infinity
        integer :: idle = 0
        !> The error at which to polish.
        real(dp) :: next_polish = promising
    end type interior_run

contains

    !> `best` is the solution of the model, or else the best point found. An unbounded ending says
    !> only that there is no minimum: the constraints may be inconsistent too.
    subroutine solve_by_interior_point(model, options, best, outcome)
        type(interior_model), intent(in) :: model
        type(qp_options), intent(in) :: options
        type(candidate), intent(out) :: best
        type(qp_outcome), intent(inout) :: outcome
        integer, parameter :: default_limit = 500, patience = 60
        ! The negative curvature that data of six digits would explain.
        real(dp), parameter :: excusable = 1.0e-6_dp
        type(interior_run) :: run
        logical :: stalled

        call prepare(run, model, outcome)
        if (.not. outcome%running()) return
        if (.not. run%system%is_convex(model, excusable, options, outcome)) then
            call outcome%finish(status_nonconvex)
        end if
        if (outcome%running() .and. allocated(options%sides)) call try_warm_start(run, model, &
            options, outcome)
        if (outcome%running()) call find_start(model, run%system, run%point, options, outcome)

        do while (outcome%running())
            call consider_iterate(run, model)
            stalled = run%idle >= merge(3, patience, run%best%error <= acceptable)
            if (run%best%error <= run%next_polish .or. stalled) then
                call polish_iterate(run, model, options, outcome)
            end if
            if (run%best%error <= merge(acceptable, tight, stalled)) then
                call outcome%finish(status_optimal)
            else if (is_infeasible(run, model)) then
                call outcome%finish(status_infeasible)
            else if (proves_no_minimum(model, run%steps%step%v, run%work)) then
                call outcome%finish(status_unbounded)
            else if (stalled) then
                call outcome%finish(status_numerical_failure)
            else if (outcome%iterations >= chosen(options%max_iterations, default_limit)) then
                call outcome%finish(status_iteration_limit)
            else
                call run%steps%take_step(model, run%system, run%point, options, outcome)
                outcome%iterations = outcome%iterations + 1
            end if
        end do
        call move_alloc(run%best%x, best%x)
        call move_alloc(run%best%y, best%y)
    end subroutine solve_by_interior_point

    subroutine prepare(run, model, outcome)
        type(interior_run), intent(inout) :: run
        type(interior_model), intent(in) :: model
        type(qp_outcome), intent(inout) :: outcome
        integer :: n, order, stat

        n = model%n
        order = n + model%m
        call run%system%prepare(model, outcome)
        if (.not. outcome%running()) return
        allocate (run%best%x(n), run%best%y(order), run%trial%x(n), run%trial%y(order), &
            run%work(n + order), source=0.0_dp, stat=stat)
        if (stat == 0) allocate (run%sides(order), stat=stat)
        if (stat == 0) call run%point%allocate_for(model, stat)
        if (stat == 0) call run%steps%prepare(model, run%system, stat)
        call outcome%check_allocation(stat)
    end subroutine prepare

    !> Note the progress, and put the iterate to the test once its gap is small.
    subroutine consider_iterate(run, model)
        type(interior_run), intent(inout) :: run
        type(interior_model), intent(in) :: model
        real(dp) :: merit

        associate (point => run%point)
            merit = point%gap + point%primal_error*point%dual_unit + &
                point%dual_error*point%primal_unit
            if (.not. merit < infinity) run%idle = huge(0) - 1
            run%idle = merge(0, run%idle + 1, merit < 0.9_dp*run%record)
            if (run%idle == 0) run%record = merit
            if (point%gap <= promising*max(abs(point%value), &
                point%primal_size*point%dual_size)) then
                run%trial%x(:) = point%v(:model%n)
                run%trial%y(:) = point%y
                call keep_if_better(run, model, 0.0_dp)
            else if (run%best%error == infinity .and. merit < infinity) then
                run%best%x(:) = point%v(:model%n)
                run%best%y(:) = point%y
            end if
        end associate
    end subroutine consider_iterate

    !> An error within `enough` is as good as any.
    subroutine keep_if_better(run, model, enough)
        type(interior_run), intent(inout) :: run
        type(interior_model), intent(in) :: model
        real(dp), intent(in) :: enough

        call run%trial%measure(model, run%point%primal_size, run%point%dual_size, run%work)
        if (.not. run%trial%error < max(run%best%error, enough)) return
        if (run%trial%error < run%best%error/2) run%idle = 0
        call swap(run%best%x, run%trial%x)
        call swap(run%best%y, run%trial%y)
        run%best%error = run%trial%error
    end subroutine keep_if_better

    !> The multipliers of inconsistent constraints grow without end, along a certificate.
    logical function is_infeasible(run, model)
        type(interior_run), intent(inout) :: run
        type(interior_model), intent(in) :: model
        real(dp), parameter :: suspicious = 1.0e3_dp
        integer :: n

        n = model%n
        is_infeasible = .false.
        associate (point => run%point, y => run%trial%y(n + 1:))
            if (point%multiplier_size < suspicious*point%dual_unit) return
            y = run%steps%step%y(n + 1:)
            is_infeasible = proves_infeasible(model, y, point%primal_unit, run%work)
            if (is_infeasible) return
            y = point%y(n + 1:)
            is_infeasible = proves_infeasible(model, y, point%primal_unit, run%work)
        end associate
    end function is_infeasible

    !> A limit is taken for active if the last step cut its slack by more than its multiplier
    !> (El-Bakry, Tapia and Zhang 1994).
    subroutine polish_iterate(run, model, options, outcome)
        type(interior_run), intent(inout) :: run
        type(interior_model), intent(in) :: model
        type(qp_options), intent(in) :: options
        type(qp_outcome), intent(inout) :: outcome
        integer :: k

        associate (point => run%point, step => run%steps%step)
            run%sides(:) = merge(-1, 0, model%equation)
            do k = 1, size(model%at)
                if (step%s(k)*point%z(k) < step%z(k)*point%s(k)) then
                    run%sides(model%at(k)) = -nint(model%sign(k))
                end if
            end do
            run%trial%x(:) = run%best%x
            run%trial%y(:) = run%best%y
        end associate
        run%next_polish = tight
        if (size(model%at) > 0) call try_active_set(run, model, options, outcome)
    end subroutine polish_iterate

    !> The options' start, if given, and their sides are in the caller's terms.
    subroutine try_warm_start(run, model, options, outcome)
        type(interior_run), intent(inout) :: run
        type(interior_model), intent(in) :: model
        type(qp_options), intent(in) :: options
        type(qp_outcome), intent(inout) :: outcome

        associate (point => run%point, n => model%n)
            run%sides(:) = 0
            where (options%sides < 0 .and. model%lower > -infinity .or. &
                model%equation) run%sides = -1
            where (options%sides > 0 .and. model%upper < infinity) run%sides = 1
            if (allocated(options%start)) then
                where (model%unit(:n) > 0) run%trial%x = options%start/model%unit(:n)
            end if
            point%primal_size = max(largest_magnitude(n, run%trial%x), real(tiny(1.0), dp))
            point%dual_size = max(largest_magnitude(n, model%gradient), real(tiny(1.0), dp))
            point%multiplier_size = point%dual_size
        end associate
        call try_active_set(run, model, options, outcome)
        if (run%best%error <= tight) call outcome%finish(status_optimal)
        if (outcome%running()) run%best%error = infinity
    end subroutine try_warm_start

    subroutine try_active_set(run, model, options, outcome)
        type(interior_run), intent(inout) :: run
        type(interior_model), intent(in) :: model
        type(qp_options), intent(in) :: options
        type(qp_outcome), intent(inout) :: outcome
        real(dp), parameter :: damping = 1.0e-6_dp

        associate (point => run%point)
            call polish(model, run%system, run%sides, damping*point%dual_size/point%primal_size, &
                damping*point%primal_size/point%multiplier_size, point%primal_size, &
                point%multiplier_size, run%trial, options, outcome)
        end associate
        call keep_if_better(run, model, tight)
    end subroutine try_active_set

end module thalweg_interior_point
