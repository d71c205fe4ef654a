!> What a point proves about a sparse quadratic program: that it is the solution, or that there is
!> none. These tests use the data alone, and nothing of the method that found the point.
module thalweg_interior_optimality
    use thalweg_interior_model, only: interior_model
    use thalweg_kinds, only: dp, eps, infinity
    use thalweg_vectors, only: dot, largest_magnitude
    implicit none
    private
    public :: proves_infeasible, proves_no_minimum

    !> An error that ends the run, and one that is still a success if rounding allows no better.
    real(dp), parameter, public :: tight = 1.0e-9_dp, acceptable = 1.0e-7_dp

    !> Px + gradient = y(:n) + A'y(n + 1:), where y is positive at a lower limit, and negative at an
    !> upper one.
    type, public :: candidate
        real(dp), allocatable :: x(:), y(:)
        !> The largest of the relative errors in the constraints, the gradient and the objective.
        real(dp) :: error = infinity, primal_error = infinity
    contains
        procedure, non_overridable :: measure
    end type candidate

    ! A certificate must rule out all points up to so many times the size of the data.
    real(dp), parameter :: far = 1.0e8_dp

contains

    !> Move x into its bounds, and find the errors. Each is relative to its own terms, or if those
    !> vanish, to 1 in the caller's units, within the range that the sizes of x and y allow.
    pure subroutine measure(self, model, primal_size, dual_size, work)
        class(candidate), intent(inout) :: self
        type(interior_model), intent(in) :: model
        real(dp), intent(in) :: primal_size, dual_size
        real(dp), intent(out) :: work(model%n, 2)
        real(dp), parameter :: rounding = 4*eps, narrowest = 1.0e-5_dp, of_terms = 1.0e-3_dp
        ! Terms that have grown huge excuse nothing: they are a sign that there is no solution.
        real(dp), parameter :: most_cancelled = 1.0e2_dp
        real(dp) :: gap, value, total, terms, floor, dual_error
        integer :: i, j, k, n

        n = model%n
        self%x(:) = max(model%lower(:n), min(model%upper(:n), self%x))
        self%primal_error = 0
        dual_error = 0
        gap = 0
        value = 0
        associate (x => self%x, y => self%y, a => model%normals, p => model%hessian, &
            residual => work(:, 1), sizes => work(:, 2))
            residual = model%gradient - y(:n)
            sizes = abs(model%gradient) + abs(y(:n))
            do i = n + 1, n + model%m
                total = 0
                terms = 0
                do k = a%start(i - n), a%start(i - n + 1) - 1
                    j = a%index(k)
                    total = total + a%value(k)*x(j)
                    terms = terms + abs(a%value(k)*x(j))
                    residual(j) = residual(j) - a%value(k)*y(i)
                    sizes(j) = sizes(j) + abs(a%value(k)*y(i))
                end do
                floor = max(narrowest*primal_size, primal_size/max(1.0_dp, &
                    primal_size*model%unit(i)))
                self%primal_error = max(self%primal_error, &
                    max(model%lower(i) - total, total - model%upper(i))/(floor + of_terms*terms))
                gap = gap + slackness(i, total, rounding*terms)
            end do
            do j = 1, n
                total = 0
                terms = sizes(j)
                do k = p%start(j), p%start(j + 1) - 1
                    total = total + p%value(k)*x(p%index(k))
                    terms = terms + abs(p%value(k)*x(p%index(k)))
                end do
                value = value + x(j)*(model%gradient(j) + total/2)
                floor = max(narrowest*dual_size, min(dual_size, model%unit(j)))
                dual_error = max(dual_error, abs(residual(j) + total)/ &
                    (floor + min(terms, most_cancelled*dual_size)))
                gap = gap + slackness(j, x(j), rounding*abs(x(j))) + &
                    abs(x(j))*max(0.0_dp, abs(residual(j) + total) - rounding*terms)
            end do
        end associate
        floor = max(narrowest**2*primal_size*dual_size, min(1.0_dp, of_terms*primal_size*dual_size))
        self%error = max(self%primal_error, dual_error, gap/max(abs(value + model%constant), floor))
        if (.not. gap + abs(value) < infinity) self%error = infinity
    contains
        !> A multiplier times the distance to the limit that its sign names.
        pure real(dp) function slackness(i, v, allowance)
            integer, intent(in) :: i
            real(dp), intent(in) :: v, allowance

            slackness = 0
            if (self%y(i) /= 0) slackness = abs(self%y(i))*max(0.0_dp, &
                abs(v - merge(model%lower(i), model%upper(i), self%y(i) > 0)) - allowance)
        end function slackness
    end subroutine measure

    !> Whether the rows, combined by y, demand more than any x within the bounds and of a sane size
    !> can give (Farkas's lemma). Elements of y that name no limit are cleared.
    logical function proves_infeasible(model, y, primal_size, work)
        type(interior_model), intent(in) :: model
        real(dp), intent(inout) :: y(model%m)
        real(dp), intent(in) :: primal_size
        real(dp), intent(out) :: work(model%n)
        real(dp) :: excess, terms, unbounded, limit
        integer :: i, n

        n = model%n
        excess = 0
        terms = 0
        unbounded = 0
        do i = 1, model%m
            limit = merge(model%lower(n + i), model%upper(n + i), y(i) > 0)
            if (abs(limit) == infinity) y(i) = 0
            if (y(i) == 0) cycle
            excess = excess + y(i)*limit
            terms = terms + abs(y(i)*limit)
        end do
        work = 0
        call model%normals%add_product(y, work)
        do i = 1, n
            limit = merge(model%upper(i), model%lower(i), work(i) > 0)
            if (abs(limit) == infinity) then
                unbounded = max(unbounded, abs(work(i)))
            else
                excess = excess - work(i)*limit
                terms = terms + abs(work(i)*limit)
            end if
        end do
        proves_infeasible = excess > max(tight*terms, far*primal_size*unbounded) .and. &
            unbounded <= tight*largest_magnitude(model%m, y)
    end function proves_infeasible

    !> Whether the objective falls along a ray that has no curvature, and meets no limit.
    logical function proves_no_minimum(model, ray, work)
        type(interior_model), intent(in) :: model
        real(dp), intent(in) :: ray(model%n)
        real(dp), intent(out) :: work(model%n + model%m)
        real(dp) :: descent, length, defect
        integer :: i

        proves_no_minimum = .false.
        descent = -dot(model%n, model%gradient, ray)
        if (.not. descent > tight*sum(abs(model%gradient*ray))) return
        length = largest_magnitude(model%n, ray)
        call model%hessian%transposed_product(ray, work)
        defect = largest_magnitude(model%n, work)
        if (defect > tight*length) return
        work(:model%n) = ray
        call model%normals%transposed_product(ray, work(model%n + 1:))
        do i = 1, size(work)
            if (model%lower(i) > -infinity) defect = max(defect, -work(i))
            if (model%upper(i) < infinity) defect = max(defect, work(i))
        end do
        proves_no_minimum = defect <= tight*length .and. &
            descent > far*defect*largest_magnitude(model%n, model%gradient)
    end function proves_no_minimum

end module thalweg_interior_optimality
